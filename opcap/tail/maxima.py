"""Block maxima: the largest loss of each month, quarter, half-year or year, and the laws fitted to it."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from opcap.core.arrays import Floats
from opcap.core.errors import FitError
from opcap.core.parallel import Mapper, generator, in_sequence
from opcap.core.reprs import ShortRepr
from opcap.core.sample import LossSample
from opcap.losses.summaries import SummaryStatistics, summarise
from opcap.tail.calendar import MONTHS, block_name, block_numbers, supported_blocks
from opcap.tail.maxima_laws import LAWS, MaximaLaw, Parameters
from opcap.tail.results import BAND, Curve, QuantileEstimate, compared_levels
from opcap.tail.settings import Block

FEWEST_MAXIMA = 8
BLOCK_LEVELS = (0.95, 0.99, 0.999)
RETURN_YEARS = (10, 100, 1000)
_MOST_EMPTY = 0.1
_TEST_LEVEL = 0.01


@dataclass(frozen=True)
class ReturnLevel:
    """The amount that a year's largest loss passes with probability 1/years, with its 95% interval."""

    years: float
    value: float
    lower: float
    upper: float


@dataclass(frozen=True)
class MaximaFit(ShortRepr):
    """One law's fit. For the GEV a positive shape means a heavy tail; Fréchet's shape is its inverse."""

    family: str
    title: str
    location: float | None = None
    scale: float | None = None
    shape: float | None = None
    log_likelihood: float | None = None
    aic: float | None = None
    ks_p: float | None = None
    ad_p: float | None = None
    #: By either test, at 1%.
    is_rejected: bool = False
    #: Of one block's largest loss.
    quantiles: tuple[QuantileEstimate, ...] = ()
    return_levels: tuple[ReturnLevel, ...] = ()
    #: The largest loss of a year at the capital's level.
    yearly_largest: QuantileEstimate | None = None
    #: The amount passed by one block's maximum once in x years, on average.
    curve: Curve | None = None
    note: str | None = None
    #: The mean of one block's largest loss, which may be infinite, and each of `quantiles` less that mean.
    mean: float | None = None
    unexpected_losses: tuple[QuantileEstimate, ...] = ()
    #: The largest loss of a year at each level at which the methods are compared.
    yearly_quantiles: tuple[QuantileEstimate, ...] = ()


@dataclass(frozen=True)
class BlockMaxima(ShortRepr):
    block: Block
    blocks: int
    #: Blocks with no loss. The laws describe the others; quantiles and return levels allow for these.
    empty_blocks: int
    losses_in_part_blocks: int
    fits: tuple[MaximaFit, ...]
    observed: Curve


@dataclass(frozen=True)
class DatedMaximum:
    #: As in "2016-12", "2016 Q4", "2016 H2" or "2016".
    period: str
    date: dt.date
    amount: float


@dataclass(frozen=True, eq=False)
class ObservedMaxima(ShortRepr):
    """The largest loss of each whole block that has one. They are given even if too few to fit a law."""

    block: Block
    maxima: tuple[DatedMaximum, ...]
    summary: SummaryStatistics
    #: Their histogram: the borders of classes of equal width on a log scale, and the maxima in each.
    edges: Floats
    counts: tuple[int, ...]


def observed_maxima(sample: LossSample, block: Block | None = None) -> ObservedMaxima | None:
    """None if no whole block has a loss, or if the dates are too coarse for the block."""
    supported = supported_blocks(sample)
    block = block or _default_block(sample, supported)
    if block not in supported:
        return None
    numbers, blocks = block_numbers(sample, block)
    largest = np.zeros(blocks + 1)
    np.maximum.at(largest, numbers, sample.amounts)
    rows = np.flatnonzero((numbers >= 0) & (sample.amounts == largest[numbers]))
    if not len(rows):
        return None
    # Of equal losses in one block, the earliest stands for it.
    rows = rows[np.argsort(sample.dates[rows], kind="stable")]
    rows = rows[np.unique(numbers[rows], return_index=True)[1]]
    dates, amounts = sample.dates[rows].tolist(), sample.amounts[rows]
    edges = np.geomspace(amounts.min() / 1.01, amounts.max() * 1.01, math.ceil(math.sqrt(len(rows))) + 1)
    return ObservedMaxima(
        block,
        tuple(map(DatedMaximum, (block_name(date, block) for date in dates), dates, amounts.tolist())),
        summarise(amounts),
        edges,
        tuple(np.histogram(amounts, edges)[0].tolist()),
    )


def study_maxima(
    sample: LossSample,
    block: Block | None = None,
    *,
    level: float = 0.999,
    resamples: int = 200,
    seed: int = 0,
    mapper: Mapper = in_sequence,
) -> BlockMaxima:
    """Fit every law to the maxima of the whole blocks. Raises `FitError` when there are too few."""
    supported = supported_blocks(sample)
    if block is not None and block not in supported:
        raise FitError(f"The losses are dated only by {sample.date_resolution}, too coarse for a {block}.")
    block = block or _default_block(sample, supported)
    maxima, blocks, left_out = _maxima(sample, block)
    if len(np.unique(maxima)) < FEWEST_MAXIMA:
        raise FitError(
            f"Block maxima need {FEWEST_MAXIMA} different maxima; by {block} there are "
            f"{len(np.unique(maxima))}."
        )
    per_year = 12 // MONTHS[block]
    fit = partial(
        fit_maxima,
        maxima=maxima,
        empty_share=1 - len(maxima) / blocks,
        per_year=per_year,
        level=level,
        resamples=resamples,
        seed=seed,
    )
    observed = Curve((blocks + 1) / np.arange(len(maxima), 0, -1) / per_year, maxima)
    return BlockMaxima(block, blocks, blocks - len(maxima), left_out, tuple(mapper(fit, LAWS)), observed)


def _maxima(sample: LossSample, block: Block) -> tuple[Floats, int, int]:
    """The ascending maxima of the blocks with a loss, the number of blocks, and the losses outside them."""
    numbers, blocks = block_numbers(sample, block)
    largest = np.zeros(blocks + 1)
    np.maximum.at(largest, numbers, sample.amounts)
    return np.sort(largest[:-1][largest[:-1] > 0]), blocks, int(np.sum(numbers < 0))


def _default_block(sample: LossSample, supported: list[Block]) -> Block:
    """The shortest that is rarely empty, or else the longest that leaves enough maxima."""
    chosen = supported[0]
    for block in supported:
        maxima, blocks, _ = _maxima(sample, block)
        if len(maxima) >= FEWEST_MAXIMA:
            chosen = block
            if len(maxima) >= (1 - _MOST_EMPTY) * blocks:
                break
    return chosen


@np.errstate(all="ignore")
def fit_maxima(
    family: str,
    maxima: Floats,
    *,
    empty_share: float = 0.0,
    per_year: int = 1,
    level: float = 0.999,
    resamples: int = 200,
    seed: int = 0,
) -> MaximaFit:
    """One law, with tests and intervals from a parametric bootstrap that refits every sample."""
    law, observed = LAWS[family], np.sort(maxima)[None, :]
    fitted = law.fit(observed)
    if not np.isfinite(fitted).all():
        return MaximaFit(family, law.title, note="Its likelihood has no peak for these maxima.")
    drawn = law.from_gumbel(
        np.sort(generator(seed, "tail", family).gumbel(size=(resamples, observed.size))), fitted
    )
    refitted = law.fit(drawn)
    has_peak = np.isfinite(refitted).all(axis=(0, 2))
    drawn, refitted = drawn[has_peak], Parameters(*(column[has_peak] for column in refitted))
    if len(drawn) < resamples / 2:
        return MaximaFit(family, law.title, note="Its fit is too unsteady on so few maxima to be tested.")
    as_extreme = np.sum(_statistics(law, drawn, refitted) >= _statistics(law, observed, fitted), axis=1)
    ks_p, ad_p = ((1 + as_extreme) / (1 + len(drawn))).tolist()

    def amounts(probabilities: Sequence[float] | Floats) -> Floats:
        """Rows of the quantile and its interval; 0 where an empty block is that likely."""
        given_loss = (np.array(probabilities) - empty_share) / (1 - empty_share)
        reduced = -np.log(-np.log(given_loss))
        ends = np.quantile(law.from_gumbel(reduced, refitted), BAND, axis=0)
        return np.where(given_loss > 0, np.vstack([law.from_gumbel(reduced, fitted), ends]).clip(0), 0).T

    rows = zip(BLOCK_LEVELS, amounts(BLOCK_LEVELS).tolist(), strict=True)
    quantiles = tuple(QuantileEstimate(at, *row) for at, row in rows)
    mean = (1 - empty_share) * law.mean(*(each.item() for each in fitted))
    returns = amounts((1 - 1 / np.array(RETURN_YEARS)) ** (1 / per_year)).tolist()
    years = np.geomspace(1.2 / per_year / (1 - empty_share), RETURN_YEARS[-1], 40)
    is_at_edge = family == "weibull" and fitted.location.item() == observed[0, 0]
    log_likelihood = None if is_at_edge else float(law.log_density(observed, fitted).sum())
    edge_note = "Its likelihood has no peak, so the smallest maximum is the location and the rest are fitted."
    return MaximaFit(
        family,
        law.title,
        fitted.location.item(),
        fitted.scale.item(),
        fitted.shape.item(),
        log_likelihood=log_likelihood,
        aic=None if log_likelihood is None else 2 * (law.parameter_count - log_likelihood),
        ks_p=ks_p,
        ad_p=ad_p,
        is_rejected=min(ks_p, ad_p) <= _TEST_LEVEL,
        quantiles=quantiles,
        return_levels=tuple(ReturnLevel(at, *row) for at, row in zip(RETURN_YEARS, returns, strict=True)),
        yearly_largest=QuantileEstimate(level, *amounts([level ** (1 / per_year)])[0].tolist()),
        curve=Curve(years, *amounts(1 - 1 / (years * per_year)).T),
        note=edge_note if is_at_edge else None,
        mean=mean,
        unexpected_losses=tuple(
            QuantileEstimate(
                each.level, each.value - mean if each.value is not None and mean < np.inf else None
            )
            for each in quantiles
        ),
        yearly_quantiles=tuple(
            QuantileEstimate(at, *amounts([at ** (1 / per_year)])[0].tolist())
            for at in compared_levels(level)
        ),
    )


def _statistics(law: MaximaLaw, maxima: Floats, fitted: Parameters) -> Floats:
    """Kolmogorov–Smirnov and Anderson–Darling for each row."""
    count = maxima.shape[1]
    below = np.exp(-np.exp(-law.to_gumbel(maxima, fitted)))
    # A maximum that is itself the location has probability 0, and would swamp the statistic.
    below = np.where(maxima == fitted.location, np.maximum(below, 0.5 / count), below).clip(1e-300, 1 - 1e-16)
    positions = (np.arange(count) + 0.5) / count
    ks = np.abs(below - positions).max(axis=1) + 0.5 / count
    ad = -count - 2 * (positions * np.log(below) + (1 - positions) * np.log1p(-below)).sum(axis=1)
    return np.array([ks, ad])
