"""The histogram, the moments, and the capital against the collection threshold."""

import numpy as np
import pytest
from scipy import stats

import opcap
from opcap.aggregate import quantile
from opcap.frequency import Poisson
from opcap.severity import GeneralizedPareto, Lognormal, Weibull, truncate
from opcap.severity.moments import severity_moments
from tests.support import losses


@pytest.mark.parametrize(
    ("severity", "other"),
    [
        (Lognormal(9, 2), stats.lognorm(2, scale=np.exp(9))),
        (Weibull(0.5, 100), stats.weibull_min(0.5, scale=100)),
        (GeneralizedPareto(0.2, 50, 10), stats.genpareto(0.2, 10, 50)),
    ],
)
def test_the_moments_agree_with_scipy(severity, other):
    mean, variance, skewness, excess = other.stats("mvsk")
    expected = mean, np.sqrt(variance), skewness, excess + 3
    assert tuple(vars(severity_moments(severity)).values()) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("shape", "finite"), [(0.25, 3), (0.4, 2), (0.5, 1), (0.9, 1), (1.2, 0)])
def test_a_pareto_tail_has_only_the_moments_below_its_index(shape, finite):
    moments = list(vars(severity_moments(GeneralizedPareto(shape, 1.0, 0.0))).values())
    assert np.isfinite(moments[:finite]).all() and moments[finite:] == [np.inf] * (4 - finite)


@pytest.fixture(scope="module")
def studied():
    frame, studies = losses(6000), ["shapes", "collection_threshold"]
    severity = {"method": "cascade", "families": ["lognormal"], "order": "strict"}
    return frame["amount"], opcap.assess(
        frame, studies=studies, severity=severity, simulations=20000
    ).to_dict()


def test_the_histogram_and_the_samples_moments_are_the_losses_own(studied):
    amounts, document = studied
    study = document["shapes"]
    own = amounts.mean(), amounts.std(ddof=0), stats.skew(amounts), stats.kurtosis(amounts, fisher=False)
    assert tuple(study["sample"]["moments"].values()) == pytest.approx(own)
    true = np.diff(stats.lognorm(1.2, scale=np.exp(9)).cdf(study["edges"]))
    assert sum(study["sample"]["shares"]) == pytest.approx(1)
    assert study["laws"][0]["shares"] == pytest.approx(true, abs=0.003)


def test_each_threshold_gives_the_capital_of_the_generating_model_above_it(studied):
    amounts, document = studied
    trials = document["collection_threshold"]["trials"]
    assert [each["events"] for each in trials] == [6000, 4500, 3000, 1500, 600]
    for each in trials:
        above = truncate(Lognormal(9, 1.2), each["threshold"])
        true = opcap.Model(Poisson(1000 * float(Lognormal(9, 1.2).sf(each["threshold"]))), above)
        assert each["capital_at_risk"] == pytest.approx(quantile(true, 0.999), rel=0.1)
        assert each["left_out"] == pytest.approx(amounts[amounts < each["threshold"]].sum() / 6, rel=1e-3)
