"""A run's notes in the order in which a reader should meet them: by their effect on the capital."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

from opcap.report.chart import Json


@dataclass(frozen=True)
class Finding:
    code: str
    text: str
    level: Literal["info", "warning", "major"]
    #: The change in the capital that the run measured for it, in money. None if it measured none.
    effect: float | None


def ranked_findings(document: Json) -> list[Finding]:
    """A major warning without a measured effect comes first, since it may void the figure.

    Then come the warnings with an effect, the largest first; then the other warnings; and last the remarks.
    """

    def rank(finding: Finding) -> tuple[int, float]:
        if finding.level == "info":
            return 3, 0.0
        if finding.effect is None:
            return (0 if finding.level == "major" else 2), 0.0
        return 1, -abs(finding.effect)

    notes = document["details"]["notes"] or ()
    return sorted(
        (Finding(note["code"], note["text"], note["level"], _effect(note, document)) for note in notes),
        key=rank,
    )


def _effect(note: Json, document: Json) -> float | None:
    study, measure = _EFFECTS.get(note["code"], ("", None))
    result = document["details"].get(study)
    return measure(result, note["text"], document["details"]) if measure and result else None


def _farthest(base: float | None, others: Iterable[float | None]) -> float | None:
    """The largest change from one capital to any of some others."""
    return (
        max((other - base for other in others if other is not None), key=abs, default=None) if base else None
    )


def _move(movement: Json, _text: str, _details: Json) -> float:
    """Scenarios can offset what one loss did, and the loss is then still the larger matter."""
    return max([movement["change"], *(event.get("effect") or 0.0 for event in movement["events"])], key=abs)


def _change_of_family(movement: Json, _text: str, _details: Json) -> float | None:
    return _farthest(movement["capital_under_previous_family"], [movement["capital_after"]])


def _sensitivity(uncertainty: Json, text: str, _details: Json) -> float | None:
    named = (each["capital"] for each in uncertainty["sensitivities"] if text.startswith(each["name"]))
    return _farthest(uncertainty["capital"], named)


def _choice_of_model(uncertainty: Json, _text: str, _details: Json) -> float | None:
    models = uncertainty["model_range"]
    return models and _farthest(uncertainty["capital"], [models["low"], models["high"]])


def _interval(uncertainty: Json, _text: str, _details: Json) -> float | None:
    interval = uncertainty["interval"]
    return interval and _farthest(uncertainty["capital"], [interval["lower"], interval["upper"]])


def _priors(fit: Json, _text: str, _details: Json) -> float | None:
    severity = fit["severity"]
    return _farthest(severity["candidates"][0]["capital"], (each["capital"] for each in severity["priors"]))


def _challenger(challenger: Json, _text: str, details: Json) -> float | None:
    return _farthest(details["fit"]["severity"]["candidates"][0]["capital"], [challenger["capital_at_risk"]])


def _shortfall(capital: Json, _text: str, _details: Json) -> float | None:
    """How far the capital lies under that of the observed losses; other measures do not count."""
    own = next((each for each in capital["twins"] if each["measure"] == "capital_at_risk"), None)
    return own and max(own["empirical"] - own["parametric"], 0.0)


def _recent_rate(study: Json, _text: str, _details: Json) -> float | None:
    return _farthest(study["window_capital"], [study["recent_capital"]])


def _exclusions(ledger: Json, _text: str, details: Json) -> float | None:
    capital = (details["allocation"] or details["capital"])["measures"]["capital_at_risk"]
    return _farthest(capital, [ledger["capital_without_exclusions"]])


def _scenario(outlook: Json, text: str, _details: Json) -> float | None:
    return next(
        (each["capital_change"] for each in outlook["scenarios"] if f'"{each["name"]}"' in text), None
    )


def _judgement(outlook: Json, text: str, _details: Json) -> float | None:
    named = (
        each for each in outlook["judgements"] if f"{each['business_line']} / {each['event_type']}" in text
    )
    return next((each["capital_change"] for each in named), None)


def _refit(monitoring: Json, _text: str, _details: Json) -> float | None:
    return _farthest(monitoring["frozen_capital"], [monitoring["refit_capital"]])


#: By a note's code: the result that measures its effect, and the change in money that it gives.
_EFFECTS: dict[str, tuple[str, Callable[[Json, str, Json], float | None] | None]] = {
    "moved_by_events": ("movement", _move),
    "capital_steady": ("movement", _move),
    "family_changed": ("movement", _change_of_family),
    "hangs_on_one_loss": ("uncertainty", _sensitivity),
    "model_choice_matters": ("uncertainty", _choice_of_model),
    "wide_interval": ("uncertainty", _interval),
    "priors_matter": ("fit", _priors),
    "challenger_far_above": ("challenger", _challenger),
    "below_empirical": ("capital", _shortfall),
    "rate_shifted": ("recent_rate", _recent_rate),
    "model_exclusions_effect": ("ledger", _exclusions),
    "scenario_contradicted": ("forward", _scenario),
    "judgement_contradicted": ("forward", _judgement),
    "recalibration_due": ("monitoring", _refit),
    "scenario_covered": ("forward", _scenario),
    "scenario_tail_bounded": ("forward", _scenario),
    "scenario_mean_infinite": ("forward", _scenario),
}
