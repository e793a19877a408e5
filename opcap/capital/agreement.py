"""Whether the engines agree, judged by their own errors."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from opcap.aggregate.results import Engine, Quantile, YearlyLoss
from opcap.core import formatting
from opcap.core.arrays import Floats
from opcap.core.reprs import ShortRepr

#: The chance that engines which are both right are said to disagree, over all levels together.
FALSE_ALARM_RATE = 1e-5
#: Two grid figures may differ by this many times the sum of their error estimates.
_GRID_MARGIN = 3.0


@dataclass(frozen=True)
class EngineCheck:
    """One engine against FFT at one level."""

    engine: Engine
    level: float
    #: As a share of the FFT figure; the plain difference where that is zero.
    difference: float
    passed: bool
    #: Simulation only: the chance of a number of years beyond the FFT figure as odd as the one seen.
    p_value: float | None = None


@dataclass(frozen=True)
class Agreement(ShortRepr):
    passed: bool
    #: The smallest simulation p-value, allowing for the number of levels tested.
    p_value: float
    checks: tuple[EngineCheck, ...]
    text: str


def check_agreement(fft: YearlyLoss, panjer: YearlyLoss, simulated: YearlyLoss) -> Agreement:
    """If FFT is right, the simulated years beyond its quantile are binomial, whatever the model."""
    assert simulated.totals is not None
    checks, p_values = [], []
    for exact in fft.quantiles:
        other = panjer.at(exact.level)
        allowed = _GRID_MARGIN * (exact.error + other.error) + 1e-9 * exact.value
        is_close = abs(other.value - exact.value) <= allowed
        checks.append(EngineCheck("panjer", exact.level, _difference(other, exact), is_close))
        p_values.append(min(years_beyond_p_value(simulated.totals, exact) * len(fft.quantiles), 1.0))
        difference = _difference(simulated.at(exact.level), exact)
        is_likely = p_values[-1] >= FALSE_ALARM_RATE
        checks.append(EngineCheck("monte-carlo", exact.level, difference, is_likely, p_values[-1]))
    failed = [
        f"{check.engine} is {check.difference:+.2%} from FFT at {formatting.level(check.level)}"
        for check in checks
        if not check.passed
    ]
    text = "FFT, Panjer and simulation agree within their errors."
    if failed:
        text = f"The engines differ by more than their errors allow: {'; '.join(failed)}."
    return Agreement(not failed, min(p_values), tuple(checks), text)


def _difference(other: Quantile, exact: Quantile) -> float:
    return (other.value - exact.value) / (exact.value or 1.0)


def years_beyond_p_value(totals: Floats, exact: Quantile) -> float:
    """Two-sided and exact. Years within the FFT's own error of the quantile count in its favour."""
    margin = _GRID_MARGIN * exact.error + 1e-9 * exact.value
    surely_beyond = np.count_nonzero(totals > exact.value + margin)
    maybe_beyond = np.count_nonzero(totals >= exact.value - margin)
    years, tail = len(totals), 1 - exact.level
    too_many = special.betainc(surely_beyond, years - surely_beyond + 1, tail) if surely_beyond else 1.0
    too_few = special.betaincc(maybe_beyond + 1, years - maybe_beyond, tail) if maybe_beyond < years else 1.0
    return 2 * float(min(too_many, too_few))
