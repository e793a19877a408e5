"""The gates and the monthly run, with Great Expectations and a real warehouse, but no Prefect server."""

from dataclasses import replace

import pandas as pd
import pytest

from opcap.aggregate import yearly_loss
from tests.direct import run_directly, run_gated
from tests.support import QUICK, losses, saved
from warehouse.archive import Archive

pytestmark = pytest.mark.slow


def configure(home, text):
    home.config.write_text(QUICK + text)


def test_the_adjusted_gate_stops_a_run_whose_prices_end_too_soon(home, tmp_path):
    months = pd.period_range("2018-01", "2022-12", freq="M")
    saved(
        pd.DataFrame({"month": months.astype(str), "cpi": 100 + 0.2 * pd.RangeIndex(60)}),
        home.root / "cpi.csv",
    )
    configure(home, 'cpi = "cpi.csv"')
    document = run_gated(home, saved(losses(), tmp_path / "losses.csv"))
    assert document["message"].startswith("Stopped at the adjusted gate.")
    assert "2022-12" in document["message"]


def test_the_models_gate_stops_a_run_with_no_model(home, tmp_path):
    configure(home, 'severity.family = "lognormal"')
    document = run_gated(home, saved(losses().assign(amount=500), tmp_path / "losses.csv"))
    assert document["message"].startswith("Stopped at the models gate.")
    assert "remove the severity and frequency pins" in document["message"]


def test_the_capital_gate_stops_a_run_whose_fft_is_wrong(home, tmp_path, monkeypatch):
    def two_percent_low(model, levels, *, engine="fft", **options):
        loss = yearly_loss(model, levels, engine=engine, **options)
        low = tuple(replace(each, value=0.98 * each.value) for each in loss.quantiles)
        return replace(loss, quantiles=low) if engine == "fft" else loss

    monkeypatch.setattr("opcap.capital.entity.yearly_loss", two_percent_low)
    document = run_gated(home, saved(losses(), tmp_path / "losses.csv"))
    assert document["message"].startswith("Stopped at the capital gate.")
    assert "Try another --seed" in document["message"]
    assert (document["entity"], document["cells"], document["details"]["capital"]) == (None, [], None)


def test_the_monthly_run_ends_where_the_extracts_end_and_says_they_are_stale(used_home):
    first = Archive(used_home).document("latest")
    configure(used_home, "as_of = 2025-06-30")
    monthly = run_directly(used_home)
    assert (monthly["origin"], monthly["as_of"]) == ("monthly", "2023-12-31")
    assert monthly["entity"] == first["entity"]
    assert any("stale" in warning for warning in monthly["warnings"])


def test_the_monthly_run_takes_the_current_price_file(used_home):
    months = pd.period_range("2018-01", "2023-12", freq="M")
    saved(
        pd.DataFrame({"month": months.astype(str), "cpi": 100 + pd.RangeIndex(72)}),
        used_home.root / "cpi.csv",
    )
    configure(used_home, 'cpi = "cpi.csv"')
    monthly = run_directly(used_home)
    frame = losses()
    index = 100 + (frame["date"].str[:4].astype(int) - 2018) * 12 + frame["date"].str[5:7].astype(int) - 1
    assert monthly["data"]["window"]["adjusted_total"] == pytest.approx((frame["amount"] * 171 / index).sum())


def test_an_increment_that_skips_a_month_is_stopped(used_home):
    configure(used_home, 'extracts = "increments"')
    march = saved(losses(9, "2024-03-01", "2024-03-31", first_id=601), used_home.root / "march.csv")
    document = run_gated(used_home, march, origin="accept")
    assert document["status"] == "stopped"
    assert "2024-01; 2024-02" in document["message"]
