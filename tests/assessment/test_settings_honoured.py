"""Every public function that takes settings takes the whole `Settings`, and an explicit argument wins."""

import datetime as dt

import numpy as np
import pytest

from opcap import Cell, InputError, LossSample, Model, ModelError, Settings
from opcap.aggregate import quantile
from opcap.capital import CellModels, allocate, measure_entity
from opcap.core.jsonable import to_jsonable
from opcap.fitting import fit_cell, fit_model
from opcap.frequency import Poisson, select_frequency
from opcap.losses import build_book, read_extract
from opcap.regulatory import read_inputs, regulatory_capital
from opcap.regulatory.templates import TEMPLATES
from opcap.severity import Lognormal
from opcap.tail import TailSettings, study_tail
from opcap.uncertainty import UncertaintySettings, assess_uncertainty
from tests.support import losses

SETTINGS = Settings(
    rating="AAA",
    seed=7,
    simulations=5_000,
    period="quarter",
    maximum_loss=1e8,
    severity={"families": ["lognormal"], "order": "strict"},
    capital={"figure": "diversified"},
    tail={"above": 20_000, "resamples": 100},
    uncertainty={"confidence": 0.8, "backtest_years": 0},
)


@pytest.fixture(scope="module")
def sample():
    return build_book(read_extract(losses(200), SETTINGS), settings=SETTINGS).sample()


@pytest.fixture(scope="module")
def fit(sample):
    return fit_model(sample, SETTINGS)


@pytest.mark.parametrize("function", [fit_model, fit_cell])
def test_a_fit_takes_the_level_and_the_seed(function, sample):
    taken = function(sample, SETTINGS)
    assert taken.level == 0.9997
    assert to_jsonable(taken) == to_jsonable(function(sample, SETTINGS, seed=7))
    assert to_jsonable(taken) != to_jsonable(function(sample, SETTINGS, seed=0))
    assert function(sample, SETTINGS, level=0.99).level == 0.99


def test_the_interval_is_for_the_rating_and_its_own_options(sample, fit):
    found = assess_uncertainty(sample, fit, SETTINGS)
    assert found.capital == pytest.approx(quantile(fit.model, 0.9997), rel=2e-4)
    assert (found.level, found.interval.confidence, found.backtest.years) == (0.9997, 0.8, ())
    assert found.interval == assess_uncertainty(sample, fit, SETTINGS, SETTINGS.uncertainty, seed=7).interval
    explicit = UncertaintySettings(confidence=0.6, backtest_years=0)
    assert assess_uncertainty(sample, fit, SETTINGS, explicit).interval.confidence == 0.6


def test_the_measures_and_their_allocation(sample, fit):
    entity = measure_entity(fit.model, fit.empirical, SETTINGS)
    assert np.array_equal(entity.totals, measure_entity(fit.model, fit.empirical, SETTINGS, seed=7).totals)
    assert not np.array_equal(
        entity.totals, measure_entity(fit.model, fit.empirical, SETTINGS, seed=0).totals
    )
    cells = {Cell(line, "b"): CellModels(sample, fit.model, fit.empirical) for line in "xy"}
    shared = allocate(entity, cells, SETTINGS)
    assert shared.figure == "diversified"
    assert shared.measures == allocate(entity, cells, SETTINGS.capital, seed=7).measures
    assert shared.measures != allocate(entity, cells, SETTINGS.capital).measures


def test_the_tail_study(sample):
    explicit = study_tail(sample, SETTINGS.tail, level=0.9997, seed=7, maximum_loss=1e8)
    assert to_jsonable(study_tail(sample, SETTINGS)) == to_jsonable(explicit)
    assert explicit.threshold == 20_000


def test_the_frequency(sample):
    assert select_frequency(sample, SETTINGS).period == "quarter"
    assert select_frequency(sample, SETTINGS, period="month").period == "month"


def test_the_regulatory_formulas(tmp_path):
    (tmp_path / "income.csv").write_text(TEMPLATES["income.csv"])
    settings = Settings(currency="CHF", total_assets=1e10, regulatory={"income": tmp_path / "income.csv"})
    found = regulatory_capital(read_inputs(settings), settings)
    assert (found.currency, found.comparison[0].share_of_assets) == (
        "CHF",
        pytest.approx(0.15 * 1.8e9 / 1e10),
    )


def test_the_wrong_group_is_refused(sample):
    with pytest.raises(InputError, match="Give a Settings or a FitSettings"):
        fit_model(sample, TailSettings())


DAYS = np.datetime64("2020-01-01") + np.arange(100).astype("timedelta64[D]")
SOUND = {"dates": DAYS, "amounts": np.ones(100), "start": dt.date(2020, 1, 1), "end": dt.date(2020, 12, 31)}


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"amounts": np.ones(900)}, "100 dates and 900 amounts"),
        ({"weights": np.ones(3)}, "3 weights"),
        ({"booked_amounts": np.ones(3)}, "3 booked_amounts"),
        ({"amounts": np.ones((100, 1))}, "flat"),
        ({"amounts": np.full(100, np.nan)}, "finite"),
        ({"amounts": ["many"] * 100}, "cannot be read"),
        ({"end": dt.date(2020, 2, 1)}, "2020-02-02 is outside"),
        ({"dates": np.full(100, np.datetime64("NaT", "D"))}, "NaT is outside"),
        ({"end": dt.date(2019, 1, 1)}, "in order"),
        ({"collection_threshold": -1}, "threshold"),
        ({"date_resolution": "fortnight"}, "resolution"),
    ],
)
def test_a_sample_that_cannot_be_is_refused(change, said):
    with pytest.raises(InputError, match=said):
        LossSample(**SOUND | change)


def test_a_sample_takes_lists_and_a_model_takes_its_parts_in_order():
    assert LossSample(**SOUND | {"dates": ["2020-03-01"], "amounts": [5]}).amounts.dtype == float
    with pytest.raises(ModelError, match="frequency first"):
        Model(Lognormal(0, 1), Poisson(1))
