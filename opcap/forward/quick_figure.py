"""The figure of record of any model of the bank, quickly enough for the hundreds of refits of an interval."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from opcap.aggregate.engines import quantile_of
from opcap.aggregate.model import Model
from opcap.capital.allocation import Allocation
from opcap.capital.bank import BankModel
from opcap.capital.year import Year, mixed
from opcap.core.scope import Scope
from opcap.forward.adjustments import Adjustments, ExpertInputs
from opcap.forward.judgements import Judgement
from opcap.severity.mapped import scaled
from opcap.severity.mixture import Mixture
from opcap.severity.piecewise_pareto import PiecewisePareto

_TOLERANCE = 5e-3
#: A mixture is tabulated at these logs of an amount over its smallest, and around its largest atoms.
_LOG_AMOUNTS, _MOST_ATOMS = np.arange(0, 40, 0.125), 50


@dataclass(frozen=True, eq=False)
class QuickFigure:
    """Judgements, scenarios and controls act on each model. Insurance and external data keep their shares.

    The result is scaled so that the run's own model gives the figure of record exactly.
    """

    capital: float
    error: float
    experts: ExpertInputs
    level: float
    #: The recent rate over the window's, or 1.
    rate_factor: float
    #: 0 for the top-down figure and 1 for the sum. A diversified figure lies this far between, in logarithms.
    sum_weight: float
    #: For each pinned cell, the loss that sets its capital under the run's model.
    anchors: dict[Scope, float]
    scale: float = 1.0

    @classmethod
    def of(cls, bank: BankModel, steps: Adjustments, allocation: Allocation, level: float) -> Self:
        recent = steps.years.get("recent_rate", bank.year)
        rate_factor = recent.streams[0].rate / bank.year.streams[0].rate
        weight = float(allocation.figure == "sum")
        if allocation.figure == "diversified":
            totals = {each.dependence: each.measures.capital_at_risk for each in allocation.diversified}
            low, own, high = (
                totals["independent"],
                totals[allocation.copula],
                allocation.bottom_up.capital_at_risk,
            )
            weight = min(max(math.log(own / low) / math.log(high / low), 0.0), 1.0) if high > low > 0 else 0.0
        pinned = [each.scope for each in steps.experts.judgements if each.pinned and each.pins.is_pinned]
        anchors = {scope: _decisive_loss(bank.year.within(scope), level) for scope in pinned}
        record = allocation.measures
        plain = cls(
            record.capital_at_risk, record.capital_error, steps.experts, level, rate_factor, weight, anchors
        )
        return replace(plain, scale=record.capital_at_risk / (plain(bank) or math.inf))

    def __call__(self, bank: BankModel) -> float:
        judgements = tuple(self._following(each, bank.year) for each in self.experts.judgements)
        year = replace(self.experts, judgements=judgements).applied(bank.year.over(self.rate_factor))
        total = (
            quantile_of(list(map(_tabulated, year.models())), self.level, _TOLERANCE)
            if self.sum_weight < 1
            else 1.0
        )
        summed = sum(map(self._alone, year.by_cell().values())) if self.sum_weight else 1.0
        return float(self.scale * total ** (1 - self.sum_weight) * summed**self.sum_weight)

    def _following(self, judgement: Judgement, year: Year) -> Judgement:
        """A pinned cell is not fitted again. Its losses grow or shrink as the cell's do in this model."""
        if not (judgement.pinned and self.anchors.get(judgement.scope)):
            return judgement
        ratio = _decisive_loss(year.within(judgement.scope), self.level) / self.anchors[judgement.scope]
        severity = scaled(judgement.pinned.severity, ratio or 1.0, year.maximum_loss)
        return replace(judgement, pinned=Model(judgement.pinned.frequency, severity))

    def _alone(self, cell: Year) -> float:
        """The single-loss approximation, plus the mean of the smaller losses."""
        largest = _decisive_loss(cell, self.level)
        return largest + sum(part.rate * part.severity.partial_mean(0.0, largest) for part in cell.parts)


def _tabulated(model: Model) -> Model:
    """With a mixture of severities as one table, which is many times quicker to invert and to integrate."""
    if not isinstance(severity := model.severity, Mixture):
        return model
    start = severity.support()[0] or 1e-3 * min(float(each.isf(0.5)) for each in severity.components)
    atoms = severity.atoms()[0][-_MOST_ATOMS:]
    amounts = np.unique(np.concatenate([start * np.exp(_LOG_AMOUNTS), atoms * (1 - 1e-6), atoms]))
    amounts = amounts[amounts >= start]
    shares = np.minimum.accumulate(np.append(1.0, severity.sf(amounts[1:])))
    count = np.count_nonzero(shares > 1e-30) + 1
    # The probabilities must fall at every step, also where a floor has left no losses.
    shares = np.where(shares > 1e-30, shares, 0.0)[:count] * (1 - 1e-12 * np.arange(len(amounts)))[:count]
    return (
        Model(model.frequency, PiecewisePareto(amounts[:count].tolist(), shares.tolist()))
        if count > 2
        else model
    )


def _decisive_loss(year: Year, level: float) -> float:
    """The loss that is exceeded in 1 − level of years."""
    rate = sum(part.rate for part in year.parts)
    return float(mixed(year.parts).isf((1 - level) / rate)) if rate > 1 - level else 0.0
