import json
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

from opcap import severity as s
from opcap.aggregate import quantile, yearly_loss
from opcap.aggregate.model import Model
from opcap.core.errors import ModelError
from opcap.frequency import Poisson

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

#: The log quantiles of lognormals are linear in mu and sigma, so this is the lognormal (8.5, 1.75).
LOGNORMALS = s.Blend([0.25, 0.75], [s.Lognormal(7, 1), s.Lognormal(9, 2)])
WITH_TAIL = s.Blend(
    [0.5, 0.5],
    [s.truncate(s.Lognormal(5, 2), 100), s.GeneralizedPareto(0.6, 3000, 5000)],
    [1, 0.1],
    [100, 600, 5000],
    [1, 0.5, 0.1],
)
BOUNDED = s.Blend([0.5, 0.5], [s.truncate(each, 10, 1e6) for each in (s.Lognormal(5, 2), s.Pareto(0.8, 50))])
EVERY = pytest.mark.parametrize("blend", [LOGNORMALS, WITH_TAIL, BOUNDED])
CHANCES = np.array([0.999, 0.9, 0.5, 0.11, 0.05, 1e-3, 1e-6, 1e-9])


def power_law(shape):
    return s.GeneralizedPareto(shape, shape, 1.0)


def test_a_blend_of_lognormals_is_the_lognormal_between_them():
    exact = stats.lognorm(1.75, scale=np.exp(8.5))
    assert LOGNORMALS.isf(CHANCES[:3]) == pytest.approx(exact.isf(CHANCES[:3]), rel=1e-3)
    assert LOGNORMALS.isf(CHANCES[3:]) == pytest.approx(exact.isf(CHANCES[3:]), rel=3e-4)
    assert LOGNORMALS.sf(exact.isf(CHANCES)) == pytest.approx(CHANCES, rel=3e-4)
    assert LOGNORMALS.mean() == pytest.approx(exact.mean(), rel=3e-4)
    capitals = [quantile(Model(Poisson(50), each), 0.999) for each in (LOGNORMALS, s.Lognormal(8.5, 1.75))]
    assert capitals[0] == pytest.approx(capitals[1], rel=3e-4)


def test_a_tail_member_follows_the_body_below_its_share():
    whole, tail = WITH_TAIL.members
    assert WITH_TAIL.isf(0.5) == pytest.approx(np.sqrt(whole.isf(0.5) * 600), rel=1e-6)
    assert WITH_TAIL.isf(1e-4) == pytest.approx(np.sqrt(whole.isf(1e-4) * tail.isf(1e-3)), rel=3e-4)
    assert (WITH_TAIL.support(), BOUNDED.support()) == ((100, np.inf), (10, 1e6))


@pytest.mark.parametrize(("weight", "mean"), [(0.25, 1 / 0.25), (0.45, 1 / 0.05), (0.55, np.inf)])
def test_the_mean_is_finite_while_the_average_shape_is_below_one(weight, mean):
    blend = s.Blend([1 - weight, weight], [power_law(0.5), power_law(1.5)])
    assert blend.mean() == pytest.approx(mean, rel=1e-6)
    assert blend.isf(1e-20) == pytest.approx(1e20 ** (0.5 + weight), rel=1e-6)


@EVERY
def test_its_functions_agree_with_each_other(blend):
    amounts = blend.isf(CHANCES[:-1])
    assert blend.sf(amounts) == pytest.approx(CHANCES[:-1], rel=1e-7)
    assert blend.ppf(blend.cdf(amounts)) == pytest.approx(amounts, rel=1e-7)
    x = np.geomspace(amounts[1], amounts[5], 200_001)
    density = np.exp(blend.logpdf(x))
    assert integrate.trapezoid(density, x) == pytest.approx(CHANCES[1] - CHANCES[5], rel=1e-4)
    assert integrate.trapezoid(x * density, x) == pytest.approx(blend.partial_mean(x[0], x[-1]), rel=1e-4)
    assert (blend.sf(0), blend.cdf(np.inf), blend.partial_mean(5, 5)) == (1, 1, 0)


@EVERY
def test_it_reads_back_bit_for_bit(blend):
    again = s.severity_from_dict(json.loads(json.dumps(blend.to_dict(), allow_nan=False)))
    assert again == blend == pickle.loads(pickle.dumps(blend))
    assert np.array_equal(again.isf(CHANCES), blend.isf(CHANCES))


@EVERY
def test_every_engine_takes_it(blend):
    model = Model(Poisson(20), blend)
    fft, panjer, simulated = (
        yearly_loss(model, [0.99], engine=engine, simulations=200_000).at(0.99)
        for engine in ("fft", "panjer", "monte-carlo")
    )
    assert panjer.value == pytest.approx(fft.value, rel=3e-4)
    assert abs(simulated.value - fft.value) < 2 * simulated.error


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": [0.5, 0.6]}, "add up to 1"),
        ({"weights": [1]}, '1 "weights" for 2'),
        ({"weights": [-1, 2]}, "not negative"),
        ({"members": 3}, "list of severities"),
        ({"tail_probabilities": [1, 0]}, "above 0"),
        ({"body_amounts": None}, "body_amounts"),
        ({"body_probabilities": [1, 0.1, 0.5]}, "fall from 1"),
        ({"members": [{"family": "empirical", "values": [0, 1]}] * 2}, "loss of zero"),
    ],
)
def test_a_bad_blend_is_refused_by_name(change, message):
    with pytest.raises(ModelError, match=message):
        s.severity_from_dict(WITH_TAIL.to_dict() | change)
