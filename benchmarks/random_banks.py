"""Random severities and banks with a known capital, and the prior on hazard curves made from them.

`python -m benchmarks.random_banks` writes that prior again.
"""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.known_books import END, START
from opcap.aggregate import quantile
from opcap.aggregate.model import Model
from opcap.core.arrays import Floats
from opcap.core.parallel import generator
from opcap.core.sample import LossSample
from opcap.core.scope import Membership
from opcap.fitting.hazards import posterior
from opcap.frequency import Poisson
from opcap.severity import (
    BetaPrime,
    Burr,
    Dagum,
    GAndH,
    GeneralizedPareto,
    Loglogistic,
    Lognormal,
    Mixture,
    Pareto,
    Severity,
    Spliced,
    Weibull,
    truncate,
)
from opcap.severity.piecewise_pareto import PiecewisePareto

THRESHOLD, YEARS, LEVEL = 10_000.0, 10, 0.999
Rng = np.random.Generator
Kind = Callable[[Rng], Severity]
_LOGS = np.arange(0, 30, 0.02)


def _scale(rng: Rng, low: float, high: float) -> float:
    return THRESHOLD * float(np.exp(rng.uniform(low, high)))


def _lognormal(rng: Rng, low: float, high: float) -> Severity:
    return Lognormal(np.log(_scale(rng, -1.5, 1.5)), rng.uniform(low, high))


def _tabulated(survival: Floats) -> Severity:
    survival = survival / survival[0]
    return PiecewisePareto(THRESHOLD * np.exp(_LOGS[survival > 1e-30]), survival[survival > 1e-30])


def _pareto(rng: Rng) -> Severity:
    shape = rng.uniform(0.3, 0.95)
    return Pareto(1 / shape, _scale(rng, -0.7, 1.2) / shape)


def _burr(rng: Rng) -> Severity:
    c = rng.uniform(0.6, 2)
    return Burr(c, 1 / (c * rng.uniform(0.35, 0.9)), _scale(rng, -1, 1.5))


def _log_gamma(rng: Rng) -> Severity:
    shape, scale = rng.uniform(1.5, 6), rng.uniform(0.35, 0.7)
    return _tabulated(special.gammaincc(shape, (_LOGS + shape * scale * rng.uniform(0.4, 1.2)) / scale))


def _g_and_h(rng: Rng) -> Severity:
    size = _scale(rng, -0.5, 1)
    return GAndH(size, size, rng.uniform(1.3, 2.2), rng.uniform(0.05, 0.3))


def _mixture(rng: Rng) -> Severity:
    share, large = rng.uniform(0.03, 0.35), Lognormal(np.log(_scale(rng, 0.5, 3)), rng.uniform(1.4, 2.3))
    return Mixture([1 - share, share], [_lognormal(rng, 0.8, 1.5), large])


def _splice(rng: Rng) -> Severity:
    body, share = truncate(_lognormal(rng, 1, 1.9), THRESHOLD), rng.uniform(0.02, 0.2)
    join = float(body.isf(share))
    return Spliced(
        join, share, body, GeneralizedPareto(rng.uniform(0.35, 0.9), join * rng.uniform(0.6, 1.4), join)
    )


def _tempered(rng: Rng) -> Severity:
    return _tabulated(np.exp(-rng.uniform(0.7, 1.4) * _LOGS - np.exp(_LOGS - rng.uniform(5, 10))))


def _pareto_mixture(rng: Rng) -> Severity:
    share, shape = rng.uniform(0.05, 0.3), rng.uniform(0.4, 0.85)
    small = Weibull(rng.uniform(0.6, 1), _scale(rng, 0, 1))
    return Mixture([1 - share, share], [small, Pareto(1 / shape, _scale(rng, 1, 2.5) / shape)])


def light(rng: Rng) -> Severity:
    return _lognormal(rng, 0.8, 1.5)


#: The kinds that the prior is made from and the constants were chosen on.
KINDS: dict[str, Kind] = {
    "lognormal": lambda rng: _lognormal(rng, 1.5, 2.7),
    "Pareto": _pareto,
    "Burr": _burr,
    "Weibull": lambda rng: Weibull(rng.uniform(0.22, 0.6), _scale(rng, -2.5, 1)),
    "log-gamma": _log_gamma,
    "g-and-h": _g_and_h,
    "mixture": _mixture,
    "splice": _splice,
    "tempered Pareto": _tempered,
}
#: Kinds that had no part in either.
OTHER_KINDS: dict[str, Kind] = {
    "log-logistic": lambda rng: Loglogistic(1 / rng.uniform(0.4, 0.9), _scale(rng, -1, 1.5)),
    "Dagum": lambda rng: Dagum(1 / rng.uniform(0.4, 0.9), rng.uniform(0.4, 2.5), _scale(rng, -1, 1.5)),
    "beta prime": lambda rng: BetaPrime(
        rng.uniform(0.5, 3), 1 / rng.uniform(0.35, 0.9), _scale(rng, -1, 1.5)
    ),
    "Weibull and Pareto": _pareto_mixture,
    "three lognormals": lambda rng: Mixture(
        [0.6, 0.3, 0.1], [_lognormal(rng, *each) for each in ((0.6, 1.2), (1.2, 2), (2, 2.7))]
    ),
    "capped Pareto": lambda rng: truncate(_pareto(rng), upper=_scale(rng, 7, 11)),
}


def heavy(rng: Rng, kinds: dict[str, Kind]) -> Severity:
    return list(kinds.values())[rng.integers(len(kinds))](rng)


@dataclass(frozen=True)
class KnownBank:
    """Independent Poisson cells, by business line and event type."""

    cells: dict[tuple[str, str], Model]

    @cached_property
    def model(self) -> Model:
        rates = np.array([each.frequency.yearly_mean for each in self.cells.values()])
        severities = [each.severity for each in self.cells.values()]
        is_alike = all(each is severities[0] for each in severities)
        return Model(
            Poisson(rates.sum()), severities[0] if is_alike else Mixture(rates / rates.sum(), severities)
        )

    @cached_property
    def capital(self) -> float:
        return quantile(self.model, LEVEL, 1e-3)

    def losses(self, rng: Rng) -> pd.DataFrame:
        """An extract of ten years."""
        frames = []
        for (line, kind), model in self.cells.items():
            count = rng.poisson(YEARS * model.frequency.yearly_mean)
            dates = np.datetime64(START) + rng.integers(0, (END - START).days + 1, count)
            columns = {"date": dates, "amount": model.severity.sample(count, rng)}
            frames.append(pd.DataFrame(columns).assign(business_line=line, event_type=kind))
        frame = pd.concat(frames).sort_values("date", kind="stable", ignore_index=True)
        return frame.assign(event_id=[f"E{at + 1}" for at in range(len(frame))])

    def sample(self, rng: Rng) -> LossSample:
        return sample_of(self.losses(rng))


def sample_of(frame: pd.DataFrame, end: dt.date = END) -> LossSample:
    amounts = frame["amount"].to_numpy()
    labels = frame if "legal_entity" in frame else frame.assign(legal_entity=None)
    membership = Membership.of(labels, np.arange(len(frame)), amounts)
    return LossSample(frame["date"].to_numpy(), amounts, START, end, THRESHOLD, True, membership=membership)


def random_bank(rng: Rng, events: int, kinds: dict[str, Kind], *, cells: int, is_alike: bool) -> KnownBank:
    """Among unlike cells, the chance of a light tail falls from 85% for the busiest to 35% for the rarest."""
    sizes = np.sort(rng.lognormal(0, 1.4, cells))[::-1]
    common = truncate(heavy(rng, kinds), THRESHOLD)
    severities = [
        common
        if is_alike
        else truncate(light(rng) if rng.random() < chance else heavy(rng, kinds), THRESHOLD)
        for chance in np.linspace(0.85, 0.35, cells)
    ]
    rates = sizes / sizes.sum() * events / YEARS
    return KnownBank(
        {
            (f"Line {at}", "Loss"): Model(Poisson(rate), each)
            for at, (rate, each) in enumerate(zip(rates, severities, strict=True))
        }
    )


_EXECUTION, _CONDUCT = (
    "Execution, delivery and process management",
    "Clients, products and business practices",
)
#: Losses a year, μ and σ. The capital is 401 million, of which conduct in retail banking contributes 83%.
_TEN_CELLS = {
    ("Retail banking", "External fraud"): (190, 9, 1),
    ("Retail banking", _EXECUTION): (100, 9, 1.4),
    ("Commercial banking", _EXECUTION): (50, 9.5, 1.6),
    ("Commercial banking", "External fraud"): (30, 10, 1.7),
    ("Trading and sales", _EXECUTION): (40, 10, 1.9),
    ("Retail banking", _CONDUCT): (20, 10.5, 2.3),
    ("Retail banking", "Employment practices and workplace safety"): (22, 10, 0.9),
    ("Payment and settlement", "Business disruption and system failures"): (12, 10, 1.3),
    ("Trading and sales", "Internal fraud"): (1.2, 12, 2),
    ("Asset management", _CONDUCT): (4, 11, 1.8),
}
TEN_CELL_BANK = KnownBank(
    {
        cell: Model(Poisson(rate), truncate(Lognormal(mu, sigma), THRESHOLD))
        for cell, (rate, mu, sigma) in _TEN_CELLS.items()
    }
)

_SEVERITIES, _COMPONENTS = 3000, 12
#: The share of the severities that are light lognormals.
_LIGHT = 0.3
#: Hazards outside this range all mean the same for the capital, and would only take up components.
_HAZARDS = (0.05, 8.0)
#: A smooth wobble of this size and length in y is added, for the shapes that no kind here has.
_WOBBLE, _WOBBLE_LENGTH = 0.12, 1.5


def hazard_prior() -> Floats:
    """The mean log hazard on each step, and its principal components."""
    rng, edges, rows = generator(0, "hazard prior"), posterior.STEP * np.arange(posterior.STEPS + 1), []
    for _ in range(_SEVERITIES):
        severity = light(rng) if rng.random() < _LIGHT else heavy(rng, KINDS)
        # One in five is collected from far below its typical loss.
        origin = _scale(rng, 0, 0.5) if rng.random() < 0.8 else _scale(rng, -3, 0)
        survival = severity.sf(max(origin, severity.support()[0]) * np.exp(edges))
        with np.errstate(all="ignore"):
            hazards = np.where(survival[1:] > 1e-200, -np.diff(np.log(survival)) / posterior.STEP, np.inf)
        rows.append(np.log(np.clip(hazards, *_HAZARDS)))
    distances = np.subtract.outer(edges[1:], edges[1:]) / _WOBBLE_LENGTH
    variances, vectors = np.linalg.eigh(np.cov(np.array(rows).T) + _WOBBLE**2 * np.exp(-(distances**2) / 2))
    basis = (vectors * np.sqrt(np.abs(variances)))[:, ::-1][:, :_COMPONENTS]
    return np.column_stack([np.mean(rows, axis=0), basis * np.sign(basis[0])])


if __name__ == "__main__":
    header = (
        "One row for each step: the mean log hazard, then the basis. benchmarks/random_banks.py writes it."
    )
    np.savetxt(Path(posterior.__file__).with_name("prior.csv"), hazard_prior(), "%.4f", ",", header=header)
