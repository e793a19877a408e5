"""Severities drawn from the blend's posterior: a member by its weight, then that member's parameters."""

import contextlib

import numpy as np

from opcap.core.errors import OpcapError
from opcap.fitting.blend.averaging import BlendFit
from opcap.fitting.blend.members import Member
from opcap.fitting.blend.posterior import Posterior, maximise_together
from opcap.severity.base import Severity
from opcap.severity.empirical import Empirical
from opcap.severity.spliced import Spliced


def draw_severities(fit: BlendFit, count: int, rng: np.random.Generator, first: int = 0) -> list[Severity]:
    """Up to `count` distributions of a recorded loss; a draw that has no solution is left out.

    Those of the hazard curves come first, and are their draws with the numbers from `first` on.
    """
    numbers = range(first, first + round(count * (1 - fit.families_weight)))
    of_curves = [fit.with_curves_alone(fit.curves.draw(number)) for number in numbers] if fit.curves else []
    return [*of_curves, *_of_families(fit, count - len(of_curves), rng)]


def _of_families(fit: BlendFit, count: int, rng: np.random.Generator) -> list[Severity]:
    # Evenly spaced draws give each member its share, without the noise of independent ones.
    running = np.cumsum([weight for weight, _ in fit.weighted])
    drawn = np.bincount(np.searchsorted(running[:-1], (np.arange(count) + rng.random()) / count))
    return [
        severity
        for (_, member), times in zip(fit.weighted, drawn.tolist(), strict=False)
        if times
        for severity in _refitted(member, times, rng)
    ]


def _refitted(member: Member, times: int, rng: np.random.Generator) -> list[Severity]:
    ladder = member.posterior.ladder
    steps = np.full(times, member.step)
    posterior = Posterior.of(member.kind, ladder, member.posterior.settings, steps).resampled(rng)
    found, _ = maximise_together([posterior], np.tile(member.at, (times, 1)), tolerance=1e-3)
    threshold, severities = float(ladder.edges[member.step]), []
    body = ladder.body(member.step) if member.step else None
    for row in np.flatnonzero(np.isfinite(found.values)).tolist():
        with contextlib.suppress(OpcapError):
            severity = posterior.severity(row, found.at[row])
            if body:
                below, above = (
                    rng.gamma(body.weights),
                    posterior.losses[row] * (member.losses / member.recorded),
                )
                share = above / (above + below.sum())
                severity = Spliced(threshold, share, Empirical(body.values, below), severity)
            severities.append(severity)
    return severities
