"""Families with a location, against SciPy's `loc` and the models that made the losses."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import opcap
from opcap import InputError, LossSample, ModelError
from opcap.aggregate import yearly_loss
from opcap.aggregate.model import Model
from opcap.fitting import refit
from opcap.fitting.parts import FitSpecification
from opcap.fitting.preparation import observe
from opcap.frequency import Poisson
from opcap.severity import Gamma, Lognormal, Shifted, severity_from_dict
from opcap_cli.main import main

START, END = dt.date(2020, 1, 1), dt.date(2024, 12, 31)
LAWS = {
    "lognormal": stats.lognorm(1.2, 5000, 3000),
    "weibull": stats.weibull_min(1.8, 5000, 3000),
    "gamma": stats.gamma(3, 5000, 3000),
    "loglogistic": stats.fisk(2.2, 5000, 3000),
}


def sample_of(amounts, threshold=0.0):
    days = np.linspace(0, (END - START).days, len(amounts)).astype("timedelta64[D]")
    return LossSample(np.datetime64(START) + days, amounts, START, END, threshold, True)


def fitted(family, amounts, threshold=0.0):
    return FitSpecification((family,), has_location=True).fit(observe(sample_of(amounts, threshold)))


def test_the_distribution_is_scipys_and_reads_back():
    law, amounts = LAWS["lognormal"], np.array([100, 5001, 9000, 1e6])
    stated = {"family": "lognormal", "mu": np.log(3000), "sigma": 1.2, "location": 5000}
    severity = severity_from_dict(stated)
    assert severity.to_dict() == stated
    for name in ("logpdf", "cdf", "sf"):
        assert getattr(severity, name)(amounts) == pytest.approx(getattr(law, name)(amounts))
    assert [severity.isf(1e-9), severity.ppf(0.1)] == pytest.approx([law.isf(1e-9), law.ppf(0.1)])
    assert severity.mean() == pytest.approx(law.mean())
    assert severity.partial_mean(1000, 9000) == pytest.approx(law.expect(lb=5000, ub=9000))
    with pytest.raises(ModelError, match="must not be negative"):
        severity_from_dict(stated | {"location": -1})


@pytest.mark.parametrize("engine", ["fft", "panjer", "monte-carlo"])
def test_every_engine_agrees_with_the_sum_of_shifted_gammas(engine):
    model, counts = Model(Poisson(20), Shifted(Gamma(0.5, 3000), 5000)), np.arange(1, 100)
    value = yearly_loss(model, [0.99], engine=engine, simulations=100_000).at(0.99).value
    beyond = stats.poisson.pmf(counts, 20) @ stats.gamma.sf(value, 0.5 * counts, 5000 * counts, 3000)
    assert beyond == pytest.approx(0.01, rel=0.1 if engine == "monte-carlo" else 0.01)


@pytest.mark.parametrize(("family", "size"), [*((family, 500) for family in LAWS), ("lognormal", 20_000)])
def test_the_fit_is_scipys(family, size):
    law = LAWS[family]
    amounts = law.rvs(size, random_state=1)
    best = law.dist(*law.dist.fit(amounts, law.args[0], loc=4900, scale=3000))
    part = fitted(family, amounts)
    assert (part.boundary, part.parameters) == ((), 3)
    assert part.severity.location == pytest.approx(best.args[1], abs=0.5)
    assert part.severity.isf(1e-4) == pytest.approx(best.isf(1e-4), rel=1e-3)
    assert part.log_likelihood == pytest.approx(best.logpdf(amounts).sum(), abs=0.01)


def test_an_unbounded_likelihood_stops_under_the_smallest_loss_and_is_flagged():
    amounts = stats.gamma(0.5, 5000, 3000).rvs(2000, random_state=1)
    part = fitted("gamma", amounts)
    assert part.boundary == ("location",)
    assert 4999 < part.severity.location < amounts.min()
    assert part.severity.base.values == pytest.approx([0.5, 3000], rel=0.08)


def test_rounded_losses_above_a_threshold_give_back_their_model():
    amounts = LAWS["lognormal"].rvs(30_000, random_state=1)
    severity = fitted("lognormal", amounts[amounts >= 5550].round(-2), 5600).severity
    assert [severity.location, severity.base.sigma] == pytest.approx([5000, 1.2], rel=0.03)


def test_a_refit_keeps_the_location_in_any_currency():
    amounts, like = LAWS["lognormal"].rvs(300, random_state=1), Model(Poisson(1), Shifted(Lognormal(0, 1), 0))
    small, large = (refit(like, sample_of(amounts * unit)).severity for unit in (1, 1000))
    assert (large.location, small.location) == (
        pytest.approx(1000 * small.location),
        pytest.approx(5000, rel=0.03),
    )


def test_the_command_and_a_pin_that_cannot_have_a_location(tmp_path, capsys):
    sample = sample_of(LAWS["lognormal"].rvs(300, random_state=1))
    frame = pd.DataFrame({"date": sample.dates, "amount": sample.amounts})
    frame.to_csv(tmp_path / "losses.csv", index=False)
    options = ["--location", "--set", 'severity.families=["lognormal", "weibull"]', "--json"]
    main(["fit", str(tmp_path / "losses.csv"), "--home", str(tmp_path), *options])
    found = json.loads(capsys.readouterr().out)
    assert found["severity"]["name"] == "shifted lognormal"
    assert found["model"]["severity"]["location"] == pytest.approx(5000, rel=0.03)
    with pytest.raises(InputError, match="belongs to a single family"):
        opcap.assess(frame, severity={"location": True, "stage": "mixture"})
    with pytest.raises(InputError, match="location of its own"):
        opcap.assess(frame, severity={"location": True, "family": "generalized_pareto"})
