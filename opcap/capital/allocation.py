"""Where the capital sits: each cell's share, the bottom-up sum and the diversified totals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from opcap.aggregate.engines import yearly_loss, yearly_loss_of
from opcap.aggregate.model import Model
from opcap.aggregate.tabulation import QuantileTable, tabulate
from opcap.capital.caveats import above_sum_notes, bottom_up_notes
from opcap.capital.contributions import PartFigures, contributions
from opcap.capital.correlation import Correlation, cell_correlation
from opcap.capital.diversification import Diversified, add_up, diversify
from opcap.capital.entity import EntityCapital
from opcap.capital.measures import Measures
from opcap.capital.rollups import CellCapital, Priority, RollUp, rank_for_mitigation, roll_up
from opcap.capital.settings import CapitalSettings, Dependence
from opcap.capital.sharing import AllocationKeys, share, share_measures
from opcap.capital.validation import size_notes
from opcap.capital.year import Year, cell_of
from opcap.core.arrays import Floats
from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.parallel import Mapper, in_threads
from opcap.core.reprs import ShortRepr
from opcap.core.sample import Cell, LossSample
from opcap.core.scope import Scope
from opcap.core.section import Section, argument_or_setting, group_of

_DEFAULT_METHOD = {"top-down": "contribution", "sum": "stand-alone", "diversified": "euler"}
#: The empirical measures only set shares, and resolving their jumps to four digits takes ten times as long.
_KEY_TOLERANCE = 1e-3


@dataclass(frozen=True)
class CellModels(ShortRepr):
    """A cell's losses, its fitted model (empirical if it is too small to fit), and its empirical model."""

    sample: LossSample
    fitted: Model
    empirical: Model
    #: Independent streams of losses besides `fitted`, such as those of scenarios.
    further: tuple[Model, ...] = ()


@dataclass(frozen=True, eq=False)
class Allocation(ShortRepr):
    """The capital by cell, business line and event type, and its top-down, summed and diversified totals."""

    #: The figure of record, the way it is shared, and the copula behind `diversified` and Euler shares.
    figure: str
    method: str
    copula: Dependence
    #: The measures of record. The cells' capital, appetite, expected and unexpected loss add up to these.
    measures: Measures
    #: By business line, then event type.
    cells: tuple[CellCapital, ...]
    top_down: Measures
    #: The sum of the cells' stand-alone measures.
    bottom_up: Measures
    diversified: tuple[Diversified, ...]
    correlation: Correlation
    by_business_line: tuple[RollUp, ...]
    by_event_type: tuple[RollUp, ...]
    ranking: tuple[Priority, ...]
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class _StandAlone:
    fitted: Measures
    empirical: Measures
    table: QuantileTable
    is_accurate: bool


def allocate(
    entity: EntityCapital,
    cells: Mapping[Cell, CellModels],
    settings: Section | None = None,
    *,
    seed: int | None = None,
    mapper: Mapper = in_threads,
) -> Allocation:
    """Share the capital among the cells, top-down and bottom-up.

    Args:
        entity: The bank's measures, whose levels are used throughout.
        cells: Each cell's losses and models.
        settings: The whole `Settings`, or only its `capital` group, which picks the figure of record. Unless
            it states an `allocation`, the top-down figure is shared top-down here.
        seed: Seeds the random draws; by default the `seed` setting, or 0.
        mapper: Spreads the work over threads or processes. It changes no figure.

    Returns:
        The measures of record with each cell's part, and the other views of the cells beside them.

    Raises:
        InputError: There are no cells.
    """
    seed, settings = argument_or_setting(seed, settings, "seed", 0), group_of(settings, CapitalSettings)
    if not cells:
        raise InputError("There is no cell to share the capital among; give at least one.")
    year = None
    if settings.allocation == "contribution":
        streams = (Year.of(each.fitted).streams[0] for each in cells.values())
        year = Year(
            tuple(
                replace(each, parts=(replace(each.parts[0], scope=Scope(*cell)),))
                for cell, each in zip(cells, streams, strict=True)
            )
        )
    correlation = cell_correlation([cells[name].sample for name in sorted(cells)], settings)
    return allocate_year(entity, cells, year, correlation, settings, seed, mapper)


def allocate_year(
    entity: EntityCapital,
    cells: Mapping[Cell, CellModels],
    year: Year | None,
    dependence: tuple[Correlation, list[Note]],
    settings: CapitalSettings,
    seed: int,
    mapper: Mapper,
) -> Allocation:
    """As `allocate`. The contributions are those on `year`; without one, the default is to share top-down."""
    names, (correlation, notes) = sorted(cells), dependence
    models = [((cells[name].fitted, *cells[name].further), cells[name].empirical) for name in names]
    alone = mapper(partial(_stand_alone, entity.level, entity.appetite_level), models)
    fitted, empirical = [each.fitted for each in alone], [each.empirical for each in alone]
    joint = diversify(
        fitted,
        [each.table for each in alone],
        correlation.matrix,
        settings,
        level=entity.level,
        appetite_level=entity.appetite_level,
        years=entity.simulations,
        seed=seed,
        mapper=mapper,
    )
    diversified = next(each for each in joint.figures if each.dependence == settings.copula)
    figures = {"top-down": entity.measures, "sum": add_up(fitted), "diversified": diversified.measures}
    record, method = figures[settings.figure], method_of_sharing(settings)
    method = "top-down" if method == "contribution" and year is None else method

    observed = _keys(empirical).expected
    observed = observed if observed.any() else np.ones(len(names))
    euler_capital = _scaled(diversified.measures, joint.capital_contributions, observed)
    euler = AllocationKeys(euler_capital, joint.appetite_contributions, _keys(fitted).expected)
    keys = {"top-down": _keys(empirical), "stand-alone": _keys(fitted), "euler": euler}
    if year and method == "contribution":
        by_cell = summed_by_cell(contributions(year, entity.measures))
        keys[method] = AllocationKeys.of(np.array([by_cell[name] for name in names]), are_contributions=True)
    directly = settings.share_unexpected_loss
    shares, share_notes = share_measures(record, keys[method], observed, names, unexpected_directly=directly)
    top_down = _scaled(entity.measures, keys["top-down"].capital, observed)

    rows = tuple(
        CellCapital(
            *name,
            events=len(cells[name].sample),
            capital_at_risk=float(shares.capital[at]),
            risk_appetite=float(shares.appetite[at]),
            expected_loss=float(shares.expected[at]),
            unexpected_loss=float(shares.unexpected[at]),
            share=float(shares.capital[at]) / (record.capital_at_risk or 1.0),
            top_down_capital=float(top_down[at]),
            euler_capital=float(euler_capital[at]),
            stand_alone=fitted[at],
            empirical=empirical[at],
        )
        for at, name in enumerate(names)
    )
    notes = (
        notes
        + share_notes
        + bottom_up_notes(
            rows,
            diversified,
            rough=[row for row, each in zip(rows, alone, strict=True) if not each.is_accurate],
            is_trimmed=joint.is_trimmed,
            is_used=settings.figure != "top-down" or method in ("stand-alone", "euler"),
        )
    )
    notes += above_sum_notes(record, figures["sum"])
    if settings.figure != "top-down":
        notes += [note for note in size_notes(record, entity.total_assets) if note not in entity.notes]
    return Allocation(
        figure=settings.figure,
        method=method,
        copula=settings.copula,
        measures=record,
        cells=rows,
        top_down=entity.measures,
        bottom_up=figures["sum"],
        diversified=joint.figures,
        correlation=correlation,
        by_business_line=roll_up(rows, "business_line"),
        by_event_type=roll_up(rows, "event_type"),
        ranking=rank_for_mitigation(rows),
        notes=tuple(notes),
    )


def method_of_sharing(settings: CapitalSettings) -> str:
    return settings.allocation or _DEFAULT_METHOD[settings.figure]


def summed_by_cell(parts: PartFigures) -> dict[Cell, Floats]:
    cells: dict[Cell, Floats] = {}
    for scope, figures in parts.items():
        cells[cell_of(scope)] = cells.get(cell_of(scope), 0) + figures
    return cells


def _stand_alone(level: float, appetite_level: float, models: tuple[Sequence[Model], Model]) -> _StandAlone:
    levels, (streams, observed) = [level, appetite_level], models
    loss = yearly_loss_of(streams, levels)
    fitted = empirical = Measures.from_loss(loss, *levels)
    if streams != (observed,):
        empirical = Measures.from_loss(yearly_loss(observed, levels, tolerance=_KEY_TOLERANCE), *levels)
    is_accurate = all(note.code != "tolerance_not_met" for note in loss.notes)
    return _StandAlone(
        fitted, empirical, quantile_table(streams, fitted, empirical.expected_loss), is_accurate
    )


def quantile_table(streams: Sequence[Model], measures: Measures, observed_mean: float = 0.0) -> QuantileTable:
    """A cell's yearly loss, accurate enough to be joined with the others'."""
    scale = measures.risk_appetite or measures.capital_at_risk or observed_mean
    return tabulate(streams[0], negligible=1e-3 * scale, others=streams[1:])


def _keys(cells: Sequence[Measures]) -> AllocationKeys:
    return AllocationKeys.of(
        np.array([(each.capital_at_risk, each.risk_appetite, each.expected_loss) for each in cells])
    )


def _scaled(total: Measures, keys: Floats, fallback: Floats) -> Floats:
    return share(total.capital_at_risk, keys if keys.any() else fallback)
