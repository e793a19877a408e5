"""`opcap fit` and `opcap tail` on amounts without dates."""

from pathlib import Path

import numpy as np
import pytest
import scipy.stats

from opcap.extracts.reading import read_undated
from opcap.losses import LossSettings

AMOUNTS = np.random.default_rng(2).lognormal(8, 1.5, 300).round(2)
PLAIN = "".join(f"{amount}\n" for amount in AMOUNTS)
LISTS = {
    "bare": PLAIN,
    "any header": f"x\n{PLAIN}",
    "decimal commas": PLAIN.replace(".", ","),
    "grouped": "Claim size\n" + "".join(f"{amount:,.2f}\n" for amount in AMOUNTS),
    "numbered by R": '"","x"\n' + "".join(f'"{at}",{amount}\n' for at, amount in enumerate(AMOUNTS, 1)),
    "with a total": "id,loss\n"
    + "".join(f"E{at},{amount}\n" for at, amount in enumerate(AMOUNTS))
    + f"Total,{AMOUNTS.sum()}\n",
}


@pytest.mark.parametrize("kind", LISTS)
def test_lists_of_amounts(tmp_path, kind):
    (tmp_path / "amounts").write_text(LISTS[kind])
    assert (
        read_undated([tmp_path / "amounts"], LossSettings()).postings["amount"].tolist() == AMOUNTS.tolist()
    )


@pytest.mark.parametrize("line", ["2020-01-15,{}", "2019,{:.0f}"])
def test_a_file_with_dates_is_no_bare_list(tmp_path, line):
    (tmp_path / "losses").write_text("".join(line.format(amount % 90) + "\n" for amount in AMOUNTS))
    assert read_undated([tmp_path / "losses"], LossSettings()) is None


@pytest.mark.slow
def test_fit_and_tail_give_nothing_that_needs_dates(tmp_path, home, command):
    (path := tmp_path / "amounts.txt").write_text(PLAIN)
    status, fit, _ = command(
        "fit", path, "--threshold", 0, "--family", "lognormal", "--home", home.root, "--json"
    )
    severity = fit["model"]["severity"]
    assert (status, fit["frequency"], fit["severity"]["candidates"][0]["capital"]) == (0, None, None)
    assert (severity["mu"], severity["sigma"]) == pytest.approx(
        scipy.stats.norm.fit(np.log(AMOUNTS)), rel=1e-4
    )
    assert "Quantiles of one loss" in command("fit", path, "--home", home.root)[1]

    status, tail, _ = command("tail", path, "--above", 10_000, "--home", home.root, "--json")
    shape = scipy.stats.genpareto.fit(AMOUNTS[AMOUNTS > 10_000] / 1e4 - 1, floc=0)[0]
    assert (status, tail["fits"][0]["shape"]) == (0, pytest.approx(shape, abs=1e-3))
    assert (tail["point_process"], tail["block_maxima"], tail["capital_by_method"]) == (None, None, [])
    page = Path(tail["report"]).read_text(encoding="utf-8")
    assert ("Q–Q plot" in page, "Return levels" in page, "a year" in page) == (True, False, False)
