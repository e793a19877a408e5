"""Warnings, causes and settings in words for a reader who knows nothing of the model."""

import re

from opcap.core.formatting import level, money
from opcap.report.chart import Json
from opcap.report.findings import Finding

_MOST_WORDS = 36
_JARGON = re.compile(
    r"[`ξ=]|--\w|\w_\w|\b(cascade|blend|member|challenger|severit|frequenc|prior|tail|cell|gate|pin|opcap|"
    r"quantile|splice|copula|fft|panjer|pareto|poisson|lognormal|binomial|empirical|bootstrap|refit|parameter|"
    r"p-value|dispers|autocorrel|credibilit|(?<!legal )entit)",
    re.IGNORECASE,
)
_FILE_NAME = re.compile(r"\S+\.(csv|tsv|txt|xlsx?|parquet)\b", re.IGNORECASE)
_CAP_LOSSES = "Losses this extreme have no stable average. Decide on the most that one loss can be."
_REVIEW, _BUFFER = "Have the validator review it.", "Decide whether to hold a buffer."
_IN_PLAIN_WORDS = {
    "infinite_mean": _CAP_LOSSES,
    "mean_above_capital": _CAP_LOSSES,
    "scenario_mean_infinite": "One scenario has no stable average. Have its amounts reviewed.",
    "challenger_far_above": f"A second method gives a far higher figure. {_BUFFER}",
    "heavier_tail_fits": f"A model with larger extreme losses fits as well. {_BUFFER}",
    "below_empirical": f"The model gives less than the bank’s own record suggests. {_REVIEW}",
    "largest_loss_unexplained": f"The model does not describe the losses well. {_REVIEW}",
    "pinned_severity_rejected": f"The model does not describe the losses well. {_REVIEW}",
    "unstable_threshold": f"The figure depends much on where large losses are taken to begin. {_REVIEW}",
    "backtest_capital_exceeded": f"A past year cost more than this method would have set aside. {_REVIEW}",
    "rate_shifted": "The number of losses has shifted. Decide whether to follow the recent rate.",
    "suspect_loss": "One loss is far larger than any before, and drives the figure. Have it confirmed.",
    "suspect_revision": "A known loss was revised to many times its amount. Have that confirmed.",
    "pins_do_not_reach": "Some experts’ judgements are not in the figure. Decide whether they should be.",
    "judgement_unused": "An expert’s judgement is not in the figure. Have it checked.",
    "recalibration_due": (
        "The approved model no longer fits the losses, or has run out. Have it calibrated again."
    ),
    "judgement_contradicted": "The losses contradict an expert’s judgement. Have it reviewed.",
    "scenario_contradicted": "The losses contradict a scenario. Have it reviewed.",
    "policy_unit_slip": (
        "An insurance policy’s terms look as if they were in another unit. Have them checked."
    ),
    "above_sum_of_cells": "The figure exceeds the sum of its parts’ own figures. Ask the validator why.",
    "amounts_scaled": "The amounts may be in thousands or millions. Have their unit confirmed.",
    "column_unread": "A column of the loss data that may matter was not used. Have that checked.",
    "amount_counted_once": "A repeated amount was counted once. Have that confirmed.",
    "same_amount_summed": "Some losses may have been counted twice. Have that checked.",
    "rows_may_not_be_losses": "Some entries that were counted may not be losses. Have them checked.",
    "no_history": "No loss data has been accepted yet, so the figure rests on that of a trial.",
    "stale_data": "No losses have been reported for over a month. Ask for newer data.",
    "study_failed": "One of the checks on the figure could not be made. Ask for a complete run.",
    "empirical_severity": "The figure allows for no loss larger than those seen. Consider a scenario.",
    "external_tail_differs": "Other banks’ large losses differ from this bank’s. Decide how far they count.",
}
_CAUSES = {
    "prices": "inflation",
    "new_events": "new losses",
    "revised_events": "revised losses",
    "left_window": "old losses that no longer count",
    "model_or_settings": "a change of method or settings",
    "recalibration": "a recalibration of the model",
    "judgements": "the experts’ judgements",
    "external_data": "other banks’ losses",
    "recent_rate": "the recent rate of losses",
    "environment": "the state of controls",
}
#: By the start of a setting's name.
_SETTINGS = {
    "maximum_loss": "the most that one loss can be",
    "threshold": "the smallest loss that counts",
    "cells": "the experts’ judgements",
    "severity": "how the size of losses is modelled",
    "frequency": "how the number of losses is modelled",
    "capital": "how the businesses’ risks are added up",
}


def warning_in_words(finding: Finding, document: Json) -> str:
    """The wording listed for its code, or else its own opening sentences, as far as they are plain."""
    if text := _IN_PLAIN_WORDS.get(finding.code):
        at_stake = money(abs(finding.effect or 0), document["currency"], digits=2)
        return f"{text} At stake: {at_stake}." if finding.effect else text
    text = ""
    for sentence in re.split(r"(?<=[.])\s+(?=[A-Z])", " ".join(finding.text.split())):
        if (
            _JARGON.search(_FILE_NAME.sub("", sentence))
            or len(f"{text} {sentence}".split()) > _MOST_WORDS
            or len(sentence) > 250
        ):
            break
        text = f"{text} {sentence}".strip()
    if finding.text in document["data"]["warnings"]:
        return f"Have the loss data checked. {text or 'Part of it may have been misread.'}"
    return text or "The validator should review a finding on the model before the figure is used."


def cause_in_words(part: Json) -> str:
    """The cause of a step or of a move."""
    return _CAUSES.get(part["cause"], part["label"].lower())


def setting_in_words(setting: Json) -> str:
    if setting["name"] == "confidence":
        return f"the confidence level, from {level(setting['before'])} to {level(setting['after'])}"
    named = (words for start, words in _SETTINGS.items() if setting["name"].startswith(start))
    return next(named, "a technical setting")
