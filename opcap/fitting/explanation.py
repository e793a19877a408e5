"""A finished selection in words: why each candidate won or lost, and what the reader must know."""

import math
from dataclasses import replace
from typing import Literal

from opcap.fitting.ground_up import extended
from opcap.fitting.results import Candidate, PartTests, SeveritySelection, ThresholdTrial
from opcap.fitting.search import Entry, Search
from opcap.fitting.settings import STAGES
from opcap.notes import Note

#: Models this close in BIC fit about equally well; the reader is told when their capital differs by this factor.
_CLOSE_BIC, _FAR_APART = 10.0, 1.5


def explain(
    search: Search, entries: list[Entry], chosen: Entry, trials: tuple[ThresholdTrial, ...]
) -> SeveritySelection:
    def rank(entry: Entry) -> tuple[bool, bool, bool, float]:
        is_partly_empirical = entry.stage in STAGES[3:]
        bic = 0.0 if is_partly_empirical else round(entry.bic - entries[0].bic, 2)
        return entry is not chosen, not search.passes(entry), is_partly_empirical, bic

    candidates = tuple(_candidate(search, entry, chosen) for entry in sorted(entries, key=rank))
    return SeveritySelection(
        chosen=chosen.model(),
        name=chosen.name,
        stage=chosen.stage,
        candidates=candidates,
        unfitted=tuple(search.unfitted),
        thresholds=trials,
        rounding_unit=search.seen.rounding.unit if search.seen.rounding else None,
        notes=tuple(_choice_notes(search, chosen) + _tail_notes(search, chosen, candidates)),
    )


def figure(amount: float) -> str:
    """An amount to four significant digits, for a sentence."""
    return f"{float(f'{amount:.4g}'):,.15g}"


def _candidate(search: Search, entry: Entry, chosen: Entry) -> Candidate:
    tests, passed = _part_tests(search, entry), search.passes(entry)

    def smallest(name: str) -> float | None:
        values = [getattr(each.goodness, name) for each in tests]
        return None if not values or None in values else min(values)

    candidate = Candidate(
        name=entry.name,
        stage=entry.stage,
        model=entry.model(is_condensed=True),
        passed=passed and bool(tests),
        has_finite_mean=entry.has_finite_mean,
        reason=" ".join(filter(None, [_verdict(search, entry, chosen), _boundary(entry)])),
        is_chosen=entry is chosen,
        capital=search.capital(entry) if passed or entry is chosen else None,
        threshold=entry.threshold,
        boundary=tuple(name for part in entry.parts for name in part.boundary),
        ks_p=smallest("ks_p"),
        ad_p=smallest("ad_p"),
        upper_ad_p=smallest("upper_ad_p"),
        chi_square_p=smallest("chi_square_p"),
        tests=tests,
    )
    if entry.stage in STAGES[3:]:
        return candidate
    count, spare = entry.parameters, search.seen.total - entry.parameters - 1
    aic = 2 * count - 2 * entry.log_likelihood
    aicc = aic + 2 * count * (count + 1) / spare if spare > 0 else math.inf
    return replace(
        candidate, parameters=count, log_likelihood=entry.log_likelihood, aic=aic, aicc=aicc, bic=entry.bic
    )


def _part_tests(search: Search, entry: Entry) -> tuple[PartTests, ...]:
    roles: tuple[Literal["whole", "body", "tail"], ...] = ("body", "tail") if entry.threshold else ("whole",)
    return tuple(
        PartTests(role, part.recipe.name, len(part.seen), part.log_likelihood, search.goodness(part))
        for role, part in zip(roles[len(roles) - len(entry.parts) :], entry.parts, strict=True)
    )


def _rejection(search: Search, entry: Entry) -> str:
    sentences = []
    for each in _part_tests(search, entry):
        p_values = {"Kolmogorov–Smirnov": each.goodness.ks_p, "Anderson–Darling": each.goodness.ad_p}
        failed = [
            f"{name} (p {'< 0.001' if p < 0.001 else f'= {p:.3f}'})"
            for name, p in p_values.items()
            if p <= search.settings.significance
        ]
        if not each.goodness.passed:
            subject = "Rejected" if each.part == "whole" else f"The {each.part} is rejected"
            why = f"by {' and '.join(failed)}" if failed else "because no bootstrap sample could be refitted"
            sentences.append(f"{subject} {why}.")
    return " ".join(sentences)


def _boundary(entry: Entry) -> str:
    names = " and ".join(name for part in entry.parts for name in part.boundary)
    return names and f"The fit runs to the boundary of {names}."


def _verdict(search: Search, entry: Entry, chosen: Entry) -> str:
    settings, rejection = search.settings, _rejection(search, entry)
    if entry is chosen:
        return f"Chosen: {_why_chosen(search, entry)}. {rejection}".strip()
    if rejection:
        return rejection
    if (
        settings.family
        and settings.stages == ("single",)
        and entry.parts[0].recipe.families != (settings.family,)
    ):
        return f"Passed, but the settings pin {settings.family}."
    if chosen.has_finite_mean and not entry.has_finite_mean:
        return "Passed, but its mean is infinite."
    if search.is_held_back_by_instability(entry) and not search.is_held_back_by_instability(chosen):
        return "Passed, but the capital is not stable at the thresholds around it."
    if (
        search.is_ground_up
        and not extended(entry.model(is_condensed=True))
        and extended(chosen.model(is_condensed=True))
    ):
        return "Passed, but it cannot describe losses below the collection threshold, as ground_up asks."
    if entry.stage != chosen.stage and (
        settings.order == "strict" or "empirical_body" in (entry.stage, chosen.stage)
    ):
        return "Passed, but so did a model of an earlier stage."
    if entry.threshold != chosen.threshold and (
        entry.stage == "empirical_body" or settings.order == "strict"
    ):
        return "Passed, but another tail passes from a lower threshold."
    gap = entry.bic - chosen.bic
    if abs(gap) < 0.05:
        return f"Passed, and fits as well as {chosen.name}, which comes first."
    if gap < 0:
        favoured = "a single family" if chosen.stage == "single" else "a generalized Pareto tail"
        return f"Passed, but a BIC lower by {-gap:,.1f} is too little to displace {favoured}."
    return f"Passed, but its BIC is higher by {gap:,.1f}."


def _why_chosen(search: Search, entry: Entry) -> str:
    if search.settings.is_pinned:
        return "the best of what the settings pin"
    if entry.stage == "empirical":
        return "no fitted model passed"
    if entry.stage == "empirical_body":
        return "no wholly fitted model serves, and this tail passes from the lowest threshold"
    among = "passed" if not entry.has_finite_mean else "passed with a finite mean"
    if search.settings.order == "strict":
        return f"the best of the first stage in which a model {among}"
    kind = "single family" if entry.stage == "single" else "model"
    return f"by BIC the best {kind} that {among}"


def _choice_notes(search: Search, chosen: Entry) -> list[Note]:
    seen, notes = search.seen, []
    if rejection := _rejection(search, chosen):
        text = f"The severity ({chosen.name}) is used only because the settings pin it. {rejection}"
        notes.append(Note("pinned_severity_rejected", text, "major"))
    if chosen.stage == "empirical":
        why = (
            "The settings ask for"
            if search.settings.is_pinned
            else "No fitted severity passed the tests, so the model uses"
        )
        text = (
            f"{why} the observed losses as they are. No loss can then exceed the largest seen, "
            f"{figure(seen.amounts[-1])}, so the capital is likely to be too low."
        )
        notes.append(Note("empirical_severity", text, "major"))
    if chosen.stage == "empirical_body" and chosen.threshold and not search.settings.is_pinned:
        text = (
            f"No wholly fitted severity serves, which is common with many round amounts. Losses up to "
            f"{figure(chosen.threshold)} are used as observed, and the {len(chosen.parts[0].seen):,} above it "
            f"have a {chosen.parts[0].recipe.name} tail."
        )
        notes.append(Note("severity_fallback", text))
    if not chosen.is_stable:
        text = (
            f"The capital is not confirmed to within {search.settings.stability:.0%} at the thresholds next to "
            "the chosen one, so it depends on where the tail is taken to begin."
        )
        notes.append(Note("unstable_threshold", text, "major"))
    if boundary := _boundary(chosen):
        text = (
            f"{boundary} The likelihood of the severity ({chosen.name}) has no ordinary maximum: the model "
            "describes the recorded losses, but its parameters mean little on their own."
        )
        notes.append(Note("boundary_fit", text))
    notes += [Note("tail_estimator_caveat", part.caveat) for part in chosen.parts if part.caveat]
    if seen.rounding:
        text = f"The booked amounts are rounded to multiples of {figure(seen.rounding.unit)}. The fits and tests allow for that."
        notes.append(Note("rounded_amounts", text, "info"))
    return notes


def _tail_notes(search: Search, chosen: Entry, candidates: tuple[Candidate, ...]) -> list[Note]:
    own, model, notes = candidates[0], candidates[0].model, []
    largest = float(search.seen.amounts[-1])
    if not own.has_finite_mean:
        subject = "The pinned severity has" if search.settings.is_pinned else "Every severity that fits has"
        text = (
            f"{subject} an infinite mean. The quantiles stand, but there is no expected loss, and the capital "
            "rests on losses far beyond any seen. If one loss cannot exceed some amount, set maximum_loss."
        )
        notes.append(Note("infinite_mean", text, "major"))
    elif heavier := [
        each for each in candidates if each.passed and not each.has_finite_mean and _fits_better(each, own)
    ]:
        capital = f", with a capital of {figure(heavier[0].capital)}" if heavier[0].capital else ""
        text = (
            f"A severity with an infinite mean ({heavier[0].name}) fits better{capital}. The chosen one is "
            "preferred for its finite mean; setting maximum_loss lets the two compete on equal terms."
        )
        notes.append(Note("heavier_tail_fits", text, "major"))
    if chosen.parts and (end := model.support()[1]) < min(search.seen.upper, 3 * largest):
        text = f"The fitted tail ends at {figure(end)}, so the model allows no loss much above the largest seen, {figure(largest)}."
        notes.append(Note("bounded_tail", text))
    if chosen.parts and (expected := len(search.seen) * float(model.sf(largest * (1 - 1e-12)))) < 0.01:
        text = (
            f"The chosen severity gives a loss as large as the largest, {figure(largest)}, less than one chance "
            f"in {figure(float(f'{min(1 / max(expected, 1e-9), 1e6):.0e}'))} of appearing in a book of this size. Check that loss: "
            "if it is real, the capital is likely to be too low."
        )
        notes.append(Note("largest_loss_unexplained", text, "major"))
    close = [
        each.capital
        for each in candidates
        if each.passed
        and each.capital
        and each.has_finite_mean
        and (each.bic or 0) <= (own.bic or 0) + _CLOSE_BIC
    ]
    if own.passed and close and max(close) > _FAR_APART * min(close):
        text = (
            f"Severities that fit about equally well give a capital from {figure(min(close))} to "
            f"{figure(max(close))}. These losses do not settle the choice among them."
        )
        notes.append(Note("model_choice_matters", text))
    return notes


def _fits_better(candidate: Candidate, chosen: Candidate) -> bool:
    if candidate.bic is not None:
        return chosen.bic is None or candidate.bic < chosen.bic
    return chosen.bic is None and (candidate.threshold or 0) < (chosen.threshold or 0)
