"""The cascade: its five stages, and the choice among their candidates."""

import math

from opcap.core.errors import FitError
from opcap.fitting.explanation import explain
from opcap.fitting.ground_up import extended
from opcap.fitting.parts import FitSpecification
from opcap.fitting.results import SeveritySelection, Unfitted
from opcap.fitting.search import CandidateFit, CascadeSearch, lowest_bic
from opcap.fitting.settings import STAGES, SeveritySettings, Stage
from opcap.fitting.thresholds import ThresholdSearch
from opcap.severity.registry import SHIFTABLE

#: With fewer losses than this, a stage is tried only when no single family is acceptable.
_FEWEST_TO_COMPETE = {"mixture": 200, "spliced": 1000}
#: A single family, or the generalized Pareto as a splice's tail, is displaced only by this much less BIC.
_STRONG_EVIDENCE = 6.0
_REJECTED = (1,)


def select_severity(search: CascadeSearch, *, has_threshold_plot: bool = True) -> SeveritySelection:
    settings, thresholds = search.settings, ThresholdSearch(search)
    # Mixtures are cheaper than splices, and knowing their BIC spares a hopeless splice its tests.
    order = STAGES if settings.order == "strict" else ("single", "mixture", "spliced", "empirical_body")
    entries: list[CandidateFit] = []
    for stage in (stage for stage in order if stage in settings.stages and stage != "empirical"):
        good = [entry for entry in entries if not any(_faults(search, entry))]
        if good and (settings.order == "strict" or stage == "empirical_body"):
            break
        if (
            any(entry.stage == "single" for entry in good)
            and len(search.observations) < _FEWEST_TO_COMPETE[stage]
        ):
            break
        entries += _run_stage(stage, search, thresholds, min((entry.bic for entry in good), default=math.inf))

    chosen = _choose(search, entries)
    if chosen.stage == "empirical":
        entries.append(chosen)
    trials = thresholds.trials() if has_threshold_plot else ()
    return explain(search, entries, chosen, trials)


def _run_stage(
    stage: Stage, search: CascadeSearch, thresholds: ThresholdSearch, bic_to_beat: float
) -> list[CandidateFit]:
    settings = search.settings
    if stage == "single":
        names = dict.fromkeys([*settings.families, *filter(None, [settings.family])])
        recipes = [_single(name, settings) for name in names]
        if "g_and_h" in names and settings.g_and_h is None:
            recipes.append(FitSpecification(("g_and_h",), is_polynomial=True))
        return search.fit_each(recipes, stage)
    if stage == "mixture":
        return search.fit_each([FitSpecification(pair) for pair in settings.mixtures], stage)
    found = thresholds.splices(bic_to_beat) if stage == "spliced" else thresholds.empirical_bodies()
    if not found:
        name = "fitted body and tail" if stage == "spliced" else "empirical body and fitted tail"
        reason = (
            "No tail fits above any threshold."
            if thresholds.cuts
            else "There are too few different losses to split."
        )
        search.unfitted.append(Unfitted(name, stage, reason))
    return found


def _single(family: str, settings: SeveritySettings) -> FitSpecification:
    """The generalized Pareto and g-and-h have a location of their own."""
    return FitSpecification(
        (family,),
        is_polynomial=family == "g_and_h" and settings.g_and_h == "polynomial",
        has_location=bool(settings.location and family in SHIFTABLE),
    )


def _faults(search: CascadeSearch, entry: CandidateFit) -> tuple[int, ...]:
    """A sort key of the faults of a model, the gravest first. The lowest is the best."""
    if not search.passes(entry):
        return _REJECTED
    needs_extending = search.is_ground_up and search.observations.lower > 0
    cannot_extend = needs_extending and (entry.stage == "empirical_body" or not extended(entry.model()))
    return 0, search.tail_drawback(entry), search.instability(entry), cannot_extend


def _choose(search: CascadeSearch, entries: list[CandidateFit]) -> CandidateFit:
    settings = search.settings
    if settings.family and settings.stages == ("single",):
        entries = [entry for entry in entries if entry.parts[0].recipe.families == (settings.family,)]
    if settings.threshold is not None:
        entries = [entry for entry in entries if entry.threshold == settings.threshold]
    standing = min((_faults(search, entry) for entry in entries), default=_REJECTED)
    if standing == _REJECTED and "empirical" in settings.stages:
        return CandidateFit("empirical", search.observations, ())
    if not entries:
        wanted = settings.family or settings.stage or settings.stages[0]
        name = _single(wanted, settings).name if settings.family and settings.stages == ("single",) else None
        reasons = [each.reason for each in search.unfitted if name in (None, each.name)]
        raise FitError(
            f"The pinned {wanted} severity cannot be fitted. {' '.join(reasons[:1])} "
            "Remove the pin or choose another."
        )

    best = [entry for entry in entries if _faults(search, entry) == standing]
    by_stage = {stage: own for stage in STAGES if (own := [entry for entry in best if entry.stage == stage])}
    if "empirical_body" in by_stage and (len(by_stage) == 1 or standing == _REJECTED):
        return _smallest_body(by_stage["empirical_body"])
    by_stage.pop("empirical_body", None)
    if settings.order == "strict":
        first = next(iter(by_stage.values()))
        lowest = min(entry.threshold or 0 for entry in first)
        return lowest_bic([entry for entry in first if (entry.threshold or 0) == lowest])
    if splices := by_stage.get("spliced"):
        # Extreme-value theory favours the generalized Pareto tail; another has to earn its place.
        by_stage["spliced"] = [
            min(splices, key=lambda entry: entry.bic - _STRONG_EVIDENCE * _is_pareto(entry))
        ]
    winners = [lowest_bic(own) for own in by_stage.values()]
    return min(winners, key=lambda entry: entry.bic - _STRONG_EVIDENCE * (entry.stage == "single"))


def _is_pareto(entry: CandidateFit) -> bool:
    """Whether the tail is a generalized Pareto, and far enough out for the theory to apply."""
    return entry.parts[-1].recipe.families == ("generalized_pareto",) and entry.tail_probability <= 0.25


def _smallest_body(entries: list[CandidateFit]) -> CandidateFit:
    lowest = min(entry.threshold or 0 for entry in entries)
    return lowest_bic([entry for entry in entries if entry.threshold == lowest])
