"""One entrance to the four engines."""

import math
import time
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import get_args

import numpy as np

from opcap.aggregate.conditioning import simulate_conditioned
from opcap.aggregate.fft import FFT
from opcap.aggregate.grid import largest_loss
from opcap.aggregate.model import Model
from opcap.aggregate.panjer import PANJER
from opcap.aggregate.refinement import Method, chance_of_no_loss, expected_loss, solve
from opcap.aggregate.results import Engine, Quantile, Sampling, YearlyLoss
from opcap.aggregate.simulation import order_statistics, simulate, too_few_years
from opcap.aggregate.streams import for_streams, stand_in
from opcap.core import formatting
from opcap.core.arrays import Floats
from opcap.core.errors import InputError, ModelError
from opcap.core.notes import Note
from opcap.core.parallel import Mapper, generator, in_threads

TOLERANCE = 1e-4
_NEAREST_LEVEL = 1e-9
_BUSIEST = 1e12
#: The single-loss approximation is flagged when it is further than this from the FFT figure.
_ROUGH = 0.05


def yearly_loss(
    model: Model,
    levels: Iterable[float] = (0.999,),
    *,
    engine: Engine = "fft",
    tolerance: float = TOLERANCE,
    simulations: int = 1_000_000,
    sampling: Sampling = "fast",
    seed: int = 0,
    mapper: Mapper = in_threads,
) -> YearlyLoss:
    """Compute quantiles of the total loss of a year, each with its error and expected shortfall.

    Args:
        model: The frequency and the severity.
        levels: The levels of the quantiles, such as 0.999.
        engine: "fft", "panjer", "monte-carlo" or "single-loss".
        tolerance: The relative error to which FFT and Panjer refine their own grid.
        simulations: The number of simulated years.
        sampling: How years are simulated: "fast", "variance-reduced" or "every-loss".
        seed: Seeds the simulation.
        mapper: Spreads the simulation over threads or processes. It changes no figure.

    Returns:
        The quantiles and the expected loss. A note says where the tolerance could not be met.

    Raises:
        InputError: A level, the tolerance or a choice cannot be used.
        ModelError: The model's yearly loss is too extreme to compute.
    """
    return yearly_loss_of(
        [model],
        levels,
        engine=engine,
        tolerance=tolerance,
        simulations=simulations,
        sampling=sampling,
        seed=seed,
        mapper=mapper,
    )


def yearly_loss_of(
    streams: Sequence[Model],
    levels: Iterable[float],
    *,
    engine: Engine = "fft",
    tolerance: float = TOLERANCE,
    simulations: int = 1_000_000,
    sampling: Sampling = "fast",
    seed: int = 0,
    mapper: Mapper = in_threads,
) -> YearlyLoss:
    """As `yearly_loss`, for the total of independent streams of losses, the busiest of which goes first."""
    started, model = time.perf_counter(), stand_in(streams)
    asked = _checked(model, levels, tolerance)
    _check_choice("engine", engine, get_args(Engine))
    totals = None
    if engine == "monte-carlo":
        quantiles, totals, notes = _simulated(streams, asked, simulations, sampling, seed, mapper)
    else:
        quantiles, notes = _on_grid(
            model, asked, for_streams(PANJER if engine == "panjer" else FFT, streams), tolerance
        )
    if engine == "single-loss":
        quantiles, notes = _approximated(model, quantiles)
    mean = expected_loss(model)
    if math.isinf(mean):
        text = (
            "The severity has no finite mean, so there is no expected loss, unexpected loss or expected "
            'shortfall; the quantiles stand. To get them, cap one loss: maximum_loss, or "upper" in a model.'
        )
        notes.append(Note("infinite_mean", text, "major"))
    years = None if totals is None else len(totals)
    return YearlyLoss(
        engine, time.perf_counter() - started, mean, tuple(quantiles), tuple(notes), years, totals
    )


def quantile(model: Model, level: float, tolerance: float = TOLERANCE) -> float:
    """Compute one quantile of the yearly loss by FFT and nothing else, for loops over many models.

    Args:
        model: The frequency and the severity.
        level: The level, such as 0.999.
        tolerance: The relative error to aim for.

    Returns:
        The amount that a year's losses stay at or below with probability `level`.

    Raises:
        InputError: The level or the tolerance cannot be used.
        ModelError: The model's yearly loss is too extreme to compute.
    """
    return quantile_of([model], level, tolerance)


def quantile_of(streams: Sequence[Model], level: float, tolerance: float = TOLERANCE) -> float:
    """As `quantile`, for the total of independent streams of losses."""
    return float(quantiles_of(streams, [level], tolerance)[0][0])


def quantiles_of(
    streams: Sequence[Model], levels: Iterable[float], tolerance: float
) -> tuple[Floats, Floats]:
    """As `quantile_of` at several levels: the quantiles, and their errors."""
    model = stand_in(streams)
    asked = _checked(model, levels, tolerance)
    reading = solve(model, asked, for_streams(FFT, streams), tolerance, with_shortfall=False)
    return reading.values, reading.errors


def _checked(model: Model, levels: Iterable[float], tolerance: float) -> Floats:
    asked = [float(level) for level in levels]
    if not asked:
        raise InputError("Give at least one level, such as 0.999.")
    for level in asked:
        if not 0 < level < 1:
            raise InputError(f"A level lies between 0 and 1, as 0.999 does for 99.9%; {level:g} does not.")
        if min(level, 1 - level) < _NEAREST_LEVEL * 0.999:
            raise InputError(
                f"The level {level!r} is too extreme; stay {_NEAREST_LEVEL:g} away from 0 and 1."
            )
    if not 0 < tolerance < 1:
        raise InputError(f"The tolerance is a share between 0 and 1, such as 1e-4; {tolerance:g} is not.")
    frequency = model.frequency
    if not frequency.yearly_mean + math.sqrt(frequency.yearly_variance) < _BUSIEST:
        raise ModelError(
            f"The {frequency.family} frequency can give over {_BUSIEST:g} losses a year. "
            'Check its parameters and "periods_per_year".'
        )
    return np.array(asked)


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"The {name} is one of {', '.join(choices)}; {value!r} is not.")


def _on_grid(
    model: Model, levels: Floats, method: Method, tolerance: float
) -> tuple[list[Quantile], list[Note]]:
    reading = solve(model, levels, method, tolerance)
    columns = (levels, reading.values, reading.errors, reading.shortfalls)
    quantiles = [Quantile(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
    notes = [
        Note(
            "tolerance_not_met",
            f"{method.name} could not reach the tolerance of {tolerance:g} at "
            f"{formatting.level(each.level)} on its finest grid: the figure {each.value:.7g} may be off by "
            f"{each.error:.2g}.",
        )
        for each in quantiles
        if each.error > tolerance * each.value
    ]
    return quantiles, notes


def _simulated(
    streams: Sequence[Model], levels: Floats, years: int, sampling: Sampling, seed: int, mapper: Mapper
) -> tuple[list[Quantile], Floats, list[Note]]:
    model = stand_in(streams)
    _check_choice("sampling", sampling, get_args(Sampling))
    if not isinstance(years, Integral) or years < 1:
        raise InputError(f"The number of simulations is a whole number of 1 or more; {years!r} is not.")
    if levels.max() > chance_of_no_loss(model):
        largest_loss(model, float(levels.max()))  # Refuses a tail beyond the range of floating point.
    if sampling == "variance-reduced" and len(streams) == 1:
        quantiles, totals, notes = simulate_conditioned(model, levels, years, seed, mapper)
    else:
        totals = simulate(streams[0], years, seed, mapper, draws_every_loss=sampling == "every-loss")
        for number, stream in enumerate(streams[1:]):
            own_seed = int(generator(seed, "stream", number).integers(2**63))
            totals += simulate(stream, years, own_seed, mapper, draws_every_loss=sampling == "every-loss")
        quantiles, notes = order_statistics(model, totals, levels), []
        if sampling == "variance-reduced":
            text = "Variance reduction needs one stream of losses, so the years were simulated without it."
            notes.append(Note("no_variance_reduction", text, "info"))
    return quantiles, totals, notes + too_few_years(levels, years)


def _approximated(model: Model, exact: list[Quantile]) -> tuple[list[Quantile], list[Note]]:
    quantiles = [single_loss(model, each.level, each.value) for each in exact]
    notes = [
        Note(
            "single_loss_rough",
            f"At {formatting.level(true.level)} the single-loss approximation gives {rough.value:,.6g} and "
            f"FFT {true.value:,.6g}. It holds only when one loss makes up nearly all of a bad year.",
        )
        for rough, true in zip(quantiles, exact, strict=True)
        if rough.error > _ROUGH * true.value
    ]
    return quantiles, notes


def single_loss(model: Model, level: float, exact: float) -> Quantile:
    """F⁻¹(1 − (1 − level)/E[N]), with its distance from the `exact` quantile as the error."""
    count, mean = model.frequency.yearly_mean, expected_loss(model)
    value = float(model.severity.isf((1 - level) / count)) if count > 1 - level else 0.0
    shortfall = value + count * model.severity.stop_loss(value) / (1 - level) if count else 0.0
    with_mean = value + mean if math.isfinite(mean) else None
    return Quantile(level, value, abs(value - exact), shortfall, with_mean=with_mean)
