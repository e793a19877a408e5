"""The entity's measures, by every engine, with their checks."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from opcap.aggregate.engines import TOLERANCE, yearly_loss
from opcap.aggregate.model import Model
from opcap.aggregate.results import Engine, YearlyLoss
from opcap.aggregate.tabulation import tabulate
from opcap.capital.agreement import Agreement, check_agreement
from opcap.capital.measures import Measures, figure_of
from opcap.capital.settings import RATING_LEVELS, MeasureSettings, Rating
from opcap.capital.validation import EmpiricalBenchmark, benchmark_notes, compare_with_empirical, size_notes
from opcap.core.arrays import Floats
from opcap.core.jsonable import NOT_IN_JSON
from opcap.core.notes import Note
from opcap.core.parallel import Mapper, in_threads
from opcap.core.reprs import ShortRepr
from opcap.core.section import argument_or_setting, group_of

#: Panjer takes time with the square of its grid, so as a mere check it gets a looser tolerance.
_CHECK_TOLERANCE = 1e-3
_PLOTTED_SCORES = np.linspace(-3.3, 4.3, 153)


@dataclass(frozen=True)
class RatingCapital:
    rating: Rating
    level: float
    capital_at_risk: float
    error: float
    expected_shortfall: float


@dataclass(frozen=True)
class LossCurve(ShortRepr):
    """The yearly loss for plotting: P(loss ≤ amount) = level."""

    levels: tuple[float, ...]
    amounts: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class EntityCapital(ShortRepr):
    """The whole bank's measures, with their checks against the other engines and the observed losses."""

    engine: Engine
    level: float
    appetite_level: float
    measures: Measures
    ratings: tuple[RatingCapital, ...]
    #: FFT, Panjer, simulation and the single-loss approximation, each at every level.
    engines: tuple[YearlyLoss, ...]
    agreement: Agreement
    empirical: Measures
    twins: tuple[EmpiricalBenchmark, ...]
    distribution: LossCurve
    empirical_distribution: LossCurve
    simulations: int
    total_assets: float | None
    notes: tuple[Note, ...]
    #: The simulated years.
    totals: Floats = field(metadata=NOT_IN_JSON, repr=False)


def measure_entity(
    model: Model,
    empirical: Model,
    settings: MeasureSettings | None = None,
    *,
    seed: int | None = None,
    mapper: Mapper = in_threads,
) -> EntityCapital:
    """Take the capital and the other measures of a model, and check them.

    Args:
        model: The fitted frequency and severity.
        empirical: The observed losses and counts as a model, such as `ModelFit.empirical`. The fitted
            measures should not be below its.
        settings: The whole `Settings`, or only those of the measures.
        seed: Seeds the random draws; by default the `seed` setting, or 0.
        mapper: Spreads the work over threads or processes. It changes no figure.

    Returns:
        The measures by the engine of record, with those of every engine and whether they agree.

    Raises:
        ModelError: The model's yearly loss is too extreme to compute.
    """
    seed, settings = argument_or_setting(seed, settings, "seed", 0), group_of(settings, MeasureSettings)
    level, appetite_level = settings.level, settings.appetite_level
    levels = sorted({level, appetite_level, *RATING_LEVELS.values()})

    def run(engine: Engine, at: list[float], tolerance: float = TOLERANCE) -> YearlyLoss:
        return yearly_loss(
            model,
            at,
            engine=engine,
            tolerance=tolerance,
            simulations=settings.simulations,
            sampling=settings.sampling,
            seed=seed,
            mapper=mapper,
        )

    fft, simulated = run("fft", levels), run("monte-carlo", levels)
    panjer = run("panjer", levels, TOLERANCE if settings.engine == "panjer" else _CHECK_TOLERANCE)
    engines = (fft, panjer, simulated, run("single-loss", levels))
    record = next(loss for loss in engines if loss.engine == settings.engine)
    measures = Measures.from_loss(record, level, appetite_level)
    ratings = []
    for rating, at in RATING_LEVELS.items():
        rated = Measures.from_loss(record, at, at)
        ratings.append(
            RatingCapital(rating, at, rated.capital_at_risk, rated.capital_error, rated.expected_shortfall)
        )

    observed = Measures.from_loss(yearly_loss(empirical, [level, appetite_level]), level, appetite_level)
    twins = compare_with_empirical(Measures.from_loss(fft, level, appetite_level), observed, empirical)
    notes = (
        _record_notes(record, fft, level)
        + benchmark_notes(twins)
        + size_notes(measures, settings.total_assets)
    )
    assert simulated.totals is not None
    return EntityCapital(
        engine=settings.engine,
        level=level,
        appetite_level=appetite_level,
        measures=measures,
        ratings=tuple(ratings),
        engines=engines,
        agreement=check_agreement(fft, panjer, simulated),
        empirical=observed,
        twins=twins,
        distribution=_curve(model, fft.at(appetite_level).value or fft.at(levels[-1]).value),
        empirical_distribution=_curve(empirical, observed.risk_appetite or observed.capital_at_risk),
        simulations=settings.simulations,
        total_assets=settings.total_assets,
        notes=tuple(notes),
        totals=simulated.totals,
    )


def _record_notes(record: YearlyLoss, fft: YearlyLoss, level: float) -> list[Note]:
    if record.engine != "single-loss":
        return list(record.notes)
    rough, exact = record.at(level), fft.at(level).value
    form = "with the expected loss added" if rough.with_mean is not None else "alone"
    text = (
        f"The figures of record are the single-loss approximation {form}. It gives a capital of "
        f"{figure_of(rough):,.0f}, where FFT gives {exact:,.0f}; the default engine is the accurate one."
    )
    return [*fft.notes, Note("single_loss_of_record", text, "major")]


def _curve(model: Model, scale: float) -> LossCurve:
    table = tabulate(model, negligible=1e-4 * scale, tolerance=2e-4)
    return LossCurve(tuple(special.ndtr(_PLOTTED_SCORES).tolist()), tuple(table.at(_PLOTTED_SCORES).tolist()))
