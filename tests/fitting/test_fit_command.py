import json

import numpy as np
import pandas as pd
import pytest

from opcap.aggregate.model import Model
from opcap_cli.main import main


@pytest.fixture
def fit(tmp_path, capsys):
    rng = np.random.default_rng(1)
    table = {
        "date": np.datetime64("2018-01-01") + np.sort(rng.integers(0, 2190, 400)),
        "amount": rng.lognormal(8, 1.5, 400).round(2),
        "business_line": np.resize(["Retail banking", "Agency services"], 400),
        "event_type": "External fraud",
    }
    pd.DataFrame(table).to_csv(tmp_path / "losses.csv", index=False)

    def run(*options):
        status = main(["fit", str(tmp_path / "losses.csv"), "--home", str(tmp_path), *options])
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize(("method", "family"), [("cascade", "lognormal"), ("blend", "blend")])
def test_json_holds_models_that_can_be_run_again(fit, method, family):
    status, out, _ = fit("--json", "--set", f"severity.method={method}")
    document = json.loads(out)
    model = Model.from_dict({part: document[part]["chosen"] for part in ("frequency", "severity")})
    assert (status, model.severity.family) == (0, family)
    assert {document["method"], document["challenger"]["method"]} == {"blend", "cascade"}
    for candidate in document["severity"]["candidates"]:
        assert {"model", "log_likelihood", "ks_p", "ad_p", "aic", "bic"} <= set(candidate)


def test_text_says_why_each_candidate_lost(fit):
    out = fit()[1]
    assert all(
        words in out for words in ("Chosen:", "Rejected by", "Capital by threshold", "Frequency candidates")
    )


def test_a_flag_goes_before_the_pin_of_a_cell(fit, tmp_path):
    pin = '[[cells]]\nbusiness_line = "Retail banking"\nevent_type = "External fraud"\nfamily = "gamma"\n'
    (tmp_path / "opcap.toml").write_text(pin)
    for flags, family in (((), "gamma"), (("--family", "weibull"), "weibull")):
        document = json.loads(fit("--json", "--business-line", "RB", *flags)[1])
        assert (document["events"], document["severity"]["chosen"]["family"]) == (200, family)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--family", "normal"), "lognormal"),
        (("--above", "1e9"), "largest"),
        (("--maximum-loss", "5"), "Raise"),
    ],
)
def test_a_bad_option_exits_with_its_remedy(fit, options, message):
    status, _, errors = fit(*options)
    assert status == 2
    assert message in errors
