"""The figure of record of any year of losses: top-down, summed or diversified, before and after insurance."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from opcap.aggregate.engines import yearly_loss_of
from opcap.aggregate.results import YearlyLoss
from opcap.aggregate.tabulation import QuantileTable
from opcap.capital.allocation import quantile_table
from opcap.capital.contributions import PartFigures, YearsAt
from opcap.capital.diversification import add_up, diversify
from opcap.capital.measures import Measures
from opcap.capital.year import Year, cell_of
from opcap.core.arrays import Floats
from opcap.core.parallel import Mapper, in_threads
from opcap.core.sample import Cell
from opcap.forward.insurance import Cover, Insured, Simulation, relief_notes
from opcap.forward.internal import InternalData
from opcap.forward.policy_file import Policy
from opcap.forward.settings import OutlookSettings

#: Where each cell's cover is simulated on its own, each gets at least this many years.
_FEWEST_YEARS = 200_000


@dataclass(frozen=True, eq=False)
class NetFigure:
    measures: Measures
    insured: Insured
    #: By part: the share of its capital, its appetite and its expected loss that the policies recover.
    recovered: PartFigures


class FigureCalculator:
    """Takes the measures that the settings make the figure of record, once for each year of losses."""

    def __init__(
        self, internal: InternalData, settings: OutlookSettings, mapper: Mapper = in_threads
    ) -> None:
        self._internal, self._settings, self._mapper = internal, settings, mapper
        self._levels = settings.level, settings.appetite_level
        self._losses: dict[Hashable, tuple[Year, YearlyLoss]] = {}
        self._tables: dict[Hashable, QuantileTable] = {}
        self._joined: dict[Year, tuple[Measures, Floats]] = {}

    def loss(self, year: Year) -> YearlyLoss:
        """The total of all the year's streams, by FFT."""
        if (key := _identity(year)) not in self._losses:
            self._losses[key] = year, yearly_loss_of(year.models(), sorted(set(self._levels)))
        return self._losses[key][1]

    def total(self, year: Year) -> Measures:
        return Measures.from_loss(self.loss(year), *self._levels)

    def gross(self, year: Year) -> Measures:
        """The figures of record before insurance."""
        return self.total(year) if self._settings.capital.figure == "top-down" else self._bottom_up(year)[0]

    def of_record(self, year: Year, policies: Sequence[Policy], horizon: float = 1.0) -> Measures:
        if not policies:
            return self.gross(year.over(horizon))
        return self.net(year, self.cover(year, policies, horizon), by_policy=False).measures

    def cover(
        self, year: Year, policies: Sequence[Policy], horizon: float = 1.0, years: int | None = None
    ) -> Cover:
        simulation = Simulation(years or self._settings.simulations, self._settings.seed, self._mapper)
        return Cover(year, policies, self._internal.sample.end, simulation, horizon)

    def net(
        self, year: Year, cover: Cover, gross: Measures | None = None, *, by_policy: bool = True
    ) -> NetFigure:
        """The relief is a share of `gross`, the figures of record before insurance, and at most the cap.

        The cap holds for the appetite and the shortfall too. The expected loss is plainly net.
        """
        whole, level, cap = (
            year.over(cover.horizon),
            self._settings.level,
            self._settings.forward.largest_relief,
        )
        is_top_down, own = self._settings.capital.figure == "top-down", self.gross(whole)
        gross, total = gross or own, self.total(whole)
        insured = cover.measure(self.loss(whole), level, cap, by_policy=by_policy)
        if is_top_down:
            reliefs, recovered = (
                self._reliefs(whole, insured),
                self._recovered(whole, cover) if by_policy else {},
            )
            alone = [each.relief / (total.capital_at_risk or math.inf) for each in insured.policies]
        else:
            reliefs, by_cell = self._reliefs_by_cell(year, whole, cover.policies, cover.horizon)
            recovered = self._recovered(whole, cover, by_cell.__getitem__) if by_policy else {}
            alone = [
                (
                    self._reliefs_by_cell(year, whole, [each], cover.horizon)[0]
                    if cover.policies[1:]
                    else reliefs
                )[0]
                for each in cover.policies[: len(insured.policies)]
            ]

        capital, appetite, shortfall = (_sizes(gross) * (1 - np.minimum(reliefs, cap))).tolist()
        mean = gross.expected_loss
        if math.isfinite(mean + total.expected_loss) and total.expected_loss:
            mean *= 1 - insured.mean_recovery / total.expected_loss
        is_simulated = is_top_down and reliefs[0] < cap
        error = max(
            gross.capital_error,
            next(each.error for each in insured.quantiles if each.level == level) * is_simulated,
        )
        before, net = gross.capital_at_risk, gross.capital_at_risk * (1 - float(reliefs[0]))
        insured = replace(
            insured,
            gross=before,
            net=net,
            capped=capital,
            policies=tuple(
                replace(each, relief=float(share) * before)
                for each, share in zip(insured.policies, alone, strict=True)
            ),
            notes=(
                *(note for note in insured.notes if note.code != "relief_capped"),
                *relief_notes(before, net, cap),
            ),
        )
        return NetFigure(Measures.of(capital, appetite, mean, shortfall, error), insured, recovered)

    def _reliefs(self, year: Year, insured: Insured) -> Floats:
        """The share that insurance takes off the capital, appetite and shortfall of the year's total."""
        gross = self.loss(year)
        net = Measures.from_loss(replace(gross, quantiles=insured.quantiles), *self._levels)
        with np.errstate(all="ignore"):
            return np.clip(np.nan_to_num(1 - _sizes(net) / _sizes(self.total(year))), 0.0, 1.0)

    def _reliefs_by_cell(
        self, year: Year, whole: Year, policies: Sequence[Policy], horizon: float
    ) -> tuple[Floats, dict[Cell, Floats]]:
        """A bottom-up figure loses, of each cell's part, the share that the cell's own figure loses.

        Each cell meets the yearly terms alone, so the sum is held to what the policies can pay in a year.
        """
        cells, wholes = year.by_cell(), whole.by_cell()
        shares = {cell: np.zeros(3) for cell in cells}
        covered = [
            cell
            for cell, own in cells.items()
            if any(each.covers(part.scope) for each in policies for part in own.parts)
        ]
        years = max(
            self._settings.simulations // max(len(covered), 1), min(self._settings.simulations, _FEWEST_YEARS)
        )
        for cell in covered:
            cover = self.cover(cells[cell], policies, horizon, years)
            shares[cell] = self._reliefs(
                wholes[cell], cover.measure(self.loss(wholes[cell]), self._levels[0], 1.0, by_policy=False)
            )
        measures, keys = self._bottom_up(whole)
        most = math.ceil(horizon) * sum(each.most_per_year(self._internal.sample.end) for each in policies)
        with np.errstate(all="ignore"):
            reliefs = (np.nan_to_num(keys / keys.sum(axis=0)) * list(shares.values())).sum(axis=0)
            return np.fmin(reliefs, most / _sizes(measures)), shares

    def _recovered(
        self, year: Year, cover: Cover, by_cell: Callable[[Cell], Floats] | None = None
    ) -> PartFigures:
        """In the years that set each measure, the share of a part's losses that per-loss terms would pay."""
        total, paid, lost = self.total(year), dict[Hashable, Floats](), dict[Hashable, Floats]()
        years = [] if by_cell else [YearsAt(year, total.capital_at_risk), YearsAt(year, total.risk_appetite)]
        for part in year.parts:
            own = (
                by_cell(cell_of(part.scope))[:2] * cover.covers(part)
                if by_cell
                else [each.mean_of(part, cover.payment(part)) for each in years]
            )
            whole = [1.0, 1.0] if by_cell else [each.contribution(part) for each in years]
            paid[part.scope] = paid.get(part.scope, 0) + np.array(
                [*own, part.rate * cover.mean_payment(part)]
            )
            lost[part.scope] = lost.get(part.scope, 0) + np.array([*whole, part.rate * part.severity.mean()])
        with np.errstate(all="ignore"):
            return {part.scope: np.nan_to_num(paid[part.scope] / lost[part.scope]) for part in year.parts}

    def _bottom_up(self, year: Year) -> tuple[Measures, Floats]:
        """The sum of the cells or their diversified total, and what each cell's part of `_sizes` goes by."""
        if year in self._joined:
            return self._joined[year]
        cells, options = year.by_cell(), self._settings.capital
        alone = [self.total(each) for each in cells.values()]
        found = add_up(alone), np.array([_sizes(each) for each in alone])
        if options.figure == "diversified":
            for own, measures in zip(cells.values(), alone, strict=True):
                if _identity(own) not in self._tables:
                    self._tables[_identity(own)] = quantile_table(own.models(), measures)
            joint = diversify(
                alone,
                [self._tables[_identity(own)] for own in cells.values()],
                self._internal.dependence(list(cells), options)[0].matrix,
                options,
                level=self._levels[0],
                appetite_level=self._levels[1],
                years=self._settings.simulations,
                seed=self._settings.seed,
                mapper=self._mapper,
            )
            keys = [joint.capital_contributions, joint.appetite_contributions, joint.capital_contributions]
            found = (
                next(each.measures for each in joint.figures if each.dependence == options.copula),
                np.transpose(keys),
            )
        self._joined[year] = found
        return found


def is_models_own(settings: OutlookSettings) -> bool:
    """Whether the figure of record is the one that `FigureCalculator` takes from the model of the bank."""
    is_top_down = settings.capital.figure == "top-down"
    return settings.engine == "fft" if is_top_down else settings.cell_models == "joint"


def carried_over(record: Measures, before: Measures, after: Measures) -> Measures:
    """The figures of record under a change that was measured on another model, or by another engine.

    A rise is added as an amount and a fall is taken as a share, so nothing falls below zero.
    """
    if record == before:
        return after

    def moved(name: str) -> float:
        own, first, last = (getattr(each, name) for each in (record, before, after))
        return (
            last if math.isinf(own + first) else own + (last - first) if last >= first else own * last / first
        )

    return Measures.by_name(moved, max(record.capital_error, after.capital_error))


def _sizes(measures: Measures) -> Floats:
    """The three measures whose relief is capped."""
    return np.array([measures.capital_at_risk, measures.risk_appetite, measures.expected_shortfall])


def _identity(year: Year) -> Hashable:
    """Equal for two years with the same counts and the very same parts, as when a step spares a cell."""
    return tuple((stream.frequency, stream.parts) for stream in year.streams)
