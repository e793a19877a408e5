"""The stored reading through the archive, the extract gate and an override."""

import numpy as np
import pandas as pd
import pytest

from opcap.home.folders import Home
from tests.direct import override_directly, run_directly

QUICK = {"studies": [], "has_report": False}


@pytest.mark.slow
def test_a_home_keeps_its_reading_until_an_override_adopts_another(tmp_path):
    home, losses = Home(tmp_path / "home"), np.random.default_rng(5).lognormal(3, 1, 130).round(2)
    home.root.mkdir()
    (home.root / "opcap.toml").write_text('simulations = 2000\n[severity]\nfamily = "lognormal"\n')
    book = pd.DataFrame(
        {"Ref": range(130), "Date": pd.date_range("2019", periods=130, freq="14D"), "Paid": losses}
    )

    def accept(frame, **flags):
        frame.to_csv(path := tmp_path / f"{len(frame)}.csv", index=False)
        return run_directly(home, path, origin="accept", **QUICK, **flags)

    assert accept(book[:122], amount_unit=1000)["status"] == "completed"
    second = accept(book[:124].assign(Comment="seen"))
    assert second["data"]["total"] == pytest.approx(1000 * losses[:124].sum())
    wider = book.assign(**{"Net loss": (losses * 0.8).round(2)})
    stopped = accept(wider[:126])
    assert stopped["status"] == "stopped"
    assert '"Net loss" would be read as the amount in place of "Paid"' in stopped["message"]
    adopted = override_directly(home, stopped["run_id"], **QUICK)
    assert adopted["data"]["total"] == pytest.approx(1000 * wider["Net loss"][:126].sum())
    assert accept(wider)["data"]["total"] == pytest.approx(1000 * wider["Net loss"].sum())

    # A unit of 1 that was stated is not the default, also when an override takes it from the archive.
    assert adopted["details"]["settings"]["amount_unit"] == 1
    stopped = accept(book.assign(Paid=1000 * losses), amount_unit=1)
    assert stopped["status"] == "stopped"
    adopted = override_directly(home, stopped["run_id"], **QUICK)
    assert adopted["data"]["total"] == pytest.approx(1000 * losses.sum())
