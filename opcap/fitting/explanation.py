"""A finished selection in words: why each candidate won or lost."""

import math
from dataclasses import replace
from typing import Literal

from opcap.fitting.findings import findings
from opcap.fitting.ground_up import extended
from opcap.fitting.parts import FitSpecification
from opcap.fitting.results import Candidate, PartTests, SeveritySelection, ThresholdTrial
from opcap.fitting.search import CandidateFit, CascadeSearch
from opcap.fitting.settings import STAGES


def explain(
    search: CascadeSearch,
    entries: list[CandidateFit],
    chosen: CandidateFit,
    trials: tuple[ThresholdTrial, ...],
) -> SeveritySelection:
    def rank(entry: CandidateFit) -> tuple[bool, bool, bool, float]:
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
        rounding_unit=search.observations.rounding.unit if search.observations.rounding else None,
        notes=findings(search, chosen, candidates, _rejection(search, chosen)),
    )


def _candidate(search: CascadeSearch, entry: CandidateFit, chosen: CandidateFit) -> Candidate:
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
        upper_ad_p=tests[-1].goodness.upper_ad_p if tests else None,
        chi_square_p=smallest("chi_square_p"),
        tests=tests,
    )
    if entry.stage in STAGES[3:]:
        return candidate
    count, spare = entry.parameters, search.observations.recorded.total - entry.parameters - 1
    aic = 2 * count - 2 * entry.log_likelihood
    aicc = aic + 2 * count * (count + 1) / spare if spare > 0 else math.inf
    return replace(
        candidate, parameters=count, log_likelihood=entry.log_likelihood, aic=aic, aicc=aicc, bic=entry.bic
    )


def _part_tests(search: CascadeSearch, entry: CandidateFit) -> tuple[PartTests, ...]:
    roles: tuple[Literal["whole", "body", "tail"], ...] = ("body", "tail") if entry.threshold else ("whole",)
    return tuple(
        PartTests(role, part.recipe.name, len(part.observations), part.log_likelihood, search.goodness(part))
        for role, part in zip(roles[len(roles) - len(entry.parts) :], entry.parts, strict=True)
    )


def _rejection(search: CascadeSearch, entry: CandidateFit) -> str:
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


def _boundary(entry: CandidateFit) -> str:
    names = " and ".join(name for part in entry.parts for name in part.boundary)
    return names and f"The fit runs to the boundary of {names}."


def _verdict(search: CascadeSearch, entry: CandidateFit, chosen: CandidateFit) -> str:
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
        return f"Passed, but the settings pin {FitSpecification((settings.family,)).name}."
    if chosen.has_finite_mean and search.is_held_back_by_mean(entry):
        return "Passed, but its mean is infinite."
    if search.tail_drawback(entry) > search.tail_drawback(chosen):
        return "Passed, but the upper-tail Anderson–Darling test rejects its fit to the largest losses."
    if search.instability(entry) > search.instability(chosen):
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


def _why_chosen(search: CascadeSearch, entry: CandidateFit) -> str:
    if search.settings.is_pinned:
        return "the best of what the settings pin"
    if entry.stage == "empirical":
        return "no fitted model passed"
    if entry.stage == "empirical_body":
        return "no wholly fitted model serves, and this tail passes from the lowest threshold"
    among = "passed" + " with a finite mean" * (entry.has_finite_mean and search.settings.prefer_finite_mean)
    if search.settings.order == "strict":
        return f"the best of the first stage in which a model {among}"
    kind = "single family" if entry.stage == "single" else "model"
    return f"by BIC the best {kind} that {among}"
