"""The notes and warnings on the chosen severity."""

from collections.abc import Iterator

from opcap.core.formatting import stated
from opcap.core.notes import Note
from opcap.fitting.observations import Observations
from opcap.fitting.results import Candidate
from opcap.fitting.search import CandidateFit, CascadeSearch

#: Models this close in BIC fit about equally well.
_CLOSE_BIC = 10.0
#: The reader is told when such models differ in capital by this factor.
_FAR_APART = 1.5


def findings(
    search: CascadeSearch, chosen: CandidateFit, candidates: tuple[Candidate, ...], rejection: str
) -> tuple[Note, ...]:
    """`candidates` starts with the chosen one; `rejection` says which tests it failed, if any."""
    notes = [*_about_the_choice(search, chosen, rejection), *_about_the_mean(search, candidates)]
    if chosen.parts:
        notes += [
            *about_the_far_tail(search.observations, candidates[0], search.settings.significance),
            *_about_the_rivals(candidates),
        ]
    return tuple(notes)


def _about_the_choice(search: CascadeSearch, chosen: CandidateFit, rejection: str) -> Iterator[Note]:
    observations, settings = search.observations, search.settings
    if rejection:
        text = f"The severity ({chosen.name}) is used only because the settings pin it. {rejection}"
        yield Note("pinned_severity_rejected", text, "major")
    if chosen.stage == "empirical":
        why = "As pinned" if settings.is_pinned else "As no fitted severity passed the tests"
        text = (
            f"{why}, the observed losses are used as they are. No loss can then exceed the largest seen, "
            f"{stated(observations.amounts[-1])}, so the capital is likely to be too low."
        )
        yield Note("empirical_severity", text, "major")
    if chosen.stage == "empirical_body" and chosen.threshold and not settings.is_pinned:
        tail = chosen.parts[0]
        text = (
            f"No wholly fitted severity is acceptable, so losses up to {stated(chosen.threshold)} are used "
            f"as observed, and the {len(tail.observations):,} above it have a fitted {tail.recipe.name} tail."
        )
        yield Note("severity_fallback", text)
    if not chosen.is_stable:
        text = (
            f"The thresholds next to the chosen one do not confirm the capital to within "
            f"{100 * settings.stability:g}%: it depends on where the tail is taken to begin."
        )
        yield Note("unstable_threshold", text, "major")
    if names := " and ".join(name for part in chosen.parts for name in part.boundary):
        text = (
            f"The fit of the severity ({chosen.name}) runs to the boundary of {names}, so it is no ordinary "
            "optimum. It describes the recorded losses, but its parameters mean little on their own."
        )
        yield Note("boundary_fit", text)
    yield from (Note("tail_estimator_caveat", part.caveat) for part in chosen.parts if part.caveat)
    yield from about_the_rounding(observations)


def about_the_rounding(observations: Observations) -> Iterator[Note]:
    if observations.rounding:
        text = (
            f"The amounts are booked in multiples of {stated(observations.rounding.unit)}, which the fits "
            "allow for."
        )
        yield Note("rounded_amounts", text, "info")


def _about_the_mean(search: CascadeSearch, candidates: tuple[Candidate, ...]) -> Iterator[Note]:
    own = candidates[0]
    if not own.has_finite_mean:
        is_forced = search.settings.is_pinned or not search.settings.prefer_finite_mean
        text = (
            f"{'The chosen severity' if is_forced else 'Every severity that fits'} has an infinite mean. The "
            "quantiles stand, but there is no expected loss, and the capital rests on losses far beyond any "
            "seen. If one loss cannot exceed some amount, set maximum_loss."
        )
        yield Note("infinite_mean", text, "major")
        return
    heavier = [
        each
        for each in candidates
        if each.passed and not each.has_finite_mean and _is_as_good(each, own, _CLOSE_BIC)
    ]
    if heavier and not search.settings.family:
        capital = f", with a capital of {stated(heavier[0].capital)}" if heavier[0].capital else ""
        text = (
            f"A severity with an infinite mean ({heavier[0].name}) fits comparably or better{capital}. "
            "The chosen one is preferred for its finite mean; maximum_loss puts them on equal terms."
        )
        yield Note("heavier_tail_fits", text, "major")


def about_the_far_tail(observations: Observations, own: Candidate, significance: float) -> Iterator[Note]:
    end = own.model.support()[1]
    largest, losses = (
        float(observations.amounts[-1]),
        len(observations) * (observations.total / observations.recorded.total),
    )
    if end < min(observations.upper, 3 * largest):
        text = (
            f"The fitted tail ends at {stated(end)}, so the model allows no loss much above the largest "
            f"seen, {stated(largest)}."
        )
        yield Note("bounded_tail", text)
    elif largest < 0.99 * observations.upper and losses * own.model.sf(largest) < 0.005:
        text = (
            f"Under the chosen severity, fewer than 1 book in 200 of this size holds a loss as large as "
            f"{stated(largest)}, and this one does. If that loss is real, the capital may be too low."
        )
        yield Note("largest_loss_unexplained", text, "major")
    elif (p := own.tests[-1].goodness.upper_ad_p) is not None and p <= significance:
        text = (
            f"The upper-tail Anderson–Darling test (p = {p:.3f}) finds that the chosen severity fits the "
            "largest losses poorly, so the capital may be too low."
        )
        yield Note("largest_loss_unexplained", text, "major")


def _about_the_rivals(candidates: tuple[Candidate, ...]) -> Iterator[Note]:
    close = [
        each.capital
        for each in candidates
        if each.passed
        and each.capital
        and each.has_finite_mean
        and _is_as_good(each, candidates[0], _CLOSE_BIC)
    ]
    if candidates[0].passed and close and max(close) > _FAR_APART * min(close):
        text = (
            f"Severities that fit about equally well give a capital from {stated(min(close))} to "
            f"{stated(max(close))}. These losses do not settle the choice among them."
        )
        yield Note("model_choice_matters", text, "major" if max(close) > 2 * min(close) else "warning")


def _is_as_good(rival: Candidate, chosen: Candidate, margin: float) -> bool:
    """By BIC. Above an empirical body: by the tail's likelihood at one threshold, else by the lower one."""
    if rival.bic is not None:
        return chosen.bic is None or rival.bic <= chosen.bic + margin
    if rival.threshold == chosen.threshold and rival.tests and chosen.tests:
        return 2 * (chosen.tests[-1].log_likelihood - rival.tests[-1].log_likelihood) <= margin
    return chosen.bic is None and (rival.threshold or 0) < (chosen.threshold or 0)
