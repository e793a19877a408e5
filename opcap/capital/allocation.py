"""Where the capital sits: top-down shares, the bottom-up sum, diversification and Euler contributions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from opcap.aggregate.engines import yearly_loss
from opcap.aggregate.model import Model
from opcap.aggregate.tabulation import QuantileTable, tabulate
from opcap.capital.caveats import bottom_up_notes
from opcap.capital.correlation import Correlation, cell_correlation
from opcap.capital.diversification import Diversified, add_up, diversify
from opcap.capital.entity import EntityCapital
from opcap.capital.measures import Measures
from opcap.capital.rollups import CellCapital, Priority, RollUp, rank_for_mitigation, roll_up
from opcap.capital.settings import CapitalSettings, Dependence
from opcap.capital.sharing import Keys, share, share_measures
from opcap.capital.validation import size_notes
from opcap.core.arrays import Floats
from opcap.core.errors import InputError
from opcap.core.notes import Note
from opcap.core.parallel import Mapper, in_threads
from opcap.core.reprs import short_repr
from opcap.core.sample import Cell, LossSample
from opcap.core.section import Section, argument_or_setting, group_of

_DEFAULT_METHOD = {"top-down": "top-down", "sum": "stand-alone", "diversified": "euler"}
#: The empirical measures only set shares, and resolving their jumps to four digits takes ten times as long.
_KEY_TOLERANCE = 1e-3


@dataclass(frozen=True)
class CellModels:
    """A cell's losses, its fitted model (empirical if it is too small to fit), and its empirical model."""

    sample: LossSample
    fitted: Model
    empirical: Model

    __repr__ = short_repr


@dataclass(frozen=True, eq=False)
class Allocation:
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

    __repr__ = short_repr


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
        entity: The entity's measures, whose levels are used throughout.
        cells: Each cell's losses and models.
        settings: The whole `Settings`, or only its `capital` group, which picks the figure of record.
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
    names = sorted(cells)
    models = [(cells[name].fitted, cells[name].empirical) for name in names]
    alone = mapper(partial(_stand_alone, entity.level, entity.appetite_level), models)
    fitted, empirical = [each.fitted for each in alone], [each.empirical for each in alone]
    correlation, notes = cell_correlation([cells[name].sample for name in names], settings)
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
    record, method = figures[settings.figure], settings.allocation or _DEFAULT_METHOD[settings.figure]

    observed = _keys(empirical).expected
    observed = observed if observed.any() else np.ones(len(names))
    contributions = _scaled(diversified.measures, joint.capital_contributions, observed)
    euler = Keys(contributions, joint.appetite_contributions, _keys(fitted).expected)
    keys = {"top-down": _keys(empirical), "stand-alone": _keys(fitted), "euler": euler}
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
            euler_capital=float(contributions[at]),
            stand_alone=fitted[at],
            empirical=empirical[at],
        )
        for at, name in enumerate(names)
    )
    notes += share_notes + bottom_up_notes(
        rows,
        diversified,
        rough=[row for row, each in zip(rows, alone, strict=True) if not each.is_accurate],
        is_trimmed=joint.is_trimmed,
        is_used=settings.figure != "top-down" or method != "top-down",
    )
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


def _stand_alone(level: float, appetite_level: float, models: tuple[Model, Model]) -> _StandAlone:
    levels = [level, appetite_level]
    loss = yearly_loss(models[0], levels)
    fitted = empirical = Measures.from_loss(loss, *levels)
    if models[1] != models[0]:
        empirical = Measures.from_loss(yearly_loss(models[1], levels, tolerance=_KEY_TOLERANCE), *levels)
    scale = fitted.risk_appetite or fitted.capital_at_risk or empirical.expected_loss
    is_accurate = all(note.code != "tolerance_not_met" for note in loss.notes)
    return _StandAlone(fitted, empirical, tabulate(models[0], negligible=1e-3 * scale), is_accurate)


def _keys(cells: Sequence[Measures]) -> Keys:
    return Keys(
        *np.array([(each.capital_at_risk, each.risk_appetite, each.expected_loss) for each in cells]).T
    )


def _scaled(total: Measures, keys: Floats, fallback: Floats) -> Floats:
    return share(total.capital_at_risk, keys if keys.any() else fallback)
