"""The charts of the severity and the frequency."""

from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from opcap.aggregate.model import Model
from opcap.core.formatting import one_in, percent
from opcap.report.chart import BLUE, GREY, INK, RED, SERIES, Axis, Chart, Json, Layer, Mark, money_axis
from opcap.report.wording import member_names, name, sentence
from opcap.severity import severity_from_dict

_ZOOMED_LOSSES = 30
_MOST_LINES = 4


def severity_charts(fit: Json, currency: str | None) -> list[Chart]:
    plots = fit["plots"]
    if not plots:
        return []
    quantiles = Chart(
        "Q–Q plot of the severity",
        "On the line, a loss is as large as the chosen model expects for its rank.",
        money_axis("Fitted quantile", currency, is_log=True),
        money_axis("Observed loss", currency, is_log=True),
        [
            Layer("line", plots["fitted"], plots["fitted"]),
            Layer("points", plots["fitted"], plots["observed"], colour=INK),
        ],
    )
    return [
        tail_fit_chart(fit, currency),
        _zoomed_chart(fit, currency),
        quantiles,
        *_threshold_chart(fit["severity"], currency),
        *_member_chart(fit["severity"], currency),
    ]


def tail_fit_chart(fit: Json, currency: str | None) -> Chart:
    plots = fit["plots"]
    lines = [
        Layer("line", plots["amounts"], curve["survival"], label, SERIES[place], dashes=place)
        for place, ((_, label), curve) in enumerate(zip(_plotted(fit), plots["curves"], strict=False))
    ]
    return Chart(
        "Tail fit",
        "The chance that a loss is larger than an amount.",
        money_axis("Loss", currency, is_log=True),
        Axis("Chance of a larger loss", True, "plain", (plots["observed_survival"][-1] / 30, 1.6)),
        [Layer("points", plots["observed"], plots["observed_survival"], "Observed", GREY), *lines],
        is_wide=True,
        legend="lower left",
    )


def _plotted(fit: Json) -> list[tuple[Json, str]]:
    """The candidates that have a curve, each with a label that no other has."""
    chosen, *others = fit["severity"]["candidates"]
    names = dict(zip(map(id, others), member_names(others), strict=True))
    labelled = [(chosen, "Blend" if chosen["stage"] == "blend" else "Chosen model")]
    for each in ([each for each in others if each["passed"]] or others[:2])[: _MOST_LINES - 1]:
        weight = f", weight {percent(each['weight'])}" if each.get("weight") else ""
        labelled.append((each, names[id(each)] + weight + " (rejected)" * (not each["passed"])))
    return labelled


def _zoomed_chart(fit: Json, currency: str | None) -> Chart:
    """From the largest losses to past the single loss that comes as rarely as a year at the capital."""
    plots, model = fit["plots"], Model.from_dict(fit["model"])
    first = max(len(plots["observed"]) - _ZOOMED_LOSSES, 0)
    observed, survival = plots["observed"][first:], plots["observed_survival"][first:]
    rare = float(model.severity.isf(min((1 - fit["level"]) / model.frequency.yearly_mean, 1.0)))
    amounts = np.geomspace(observed[0], 3 * max(rare, observed[-1]), 60)
    laws = [(severity_from_dict(each["model"]), label) for each, label in _plotted(fit)]
    lines = [
        Layer("line", amounts.tolist(), law.sf(amounts).tolist(), label, SERIES[place], dashes=place)
        for place, (law, label) in enumerate(laws)
    ]
    lowest = min(float(laws[0][0].sf(rare)) or 1.0, survival[-1]) / 20
    return Chart(
        "Zoom on the tail",
        f"The same models, out to the single loss of one year in {one_in(fit['level'])}. In a heavy tail, "
        "that loss sets the capital.",
        replace(money_axis("Loss", currency, is_log=True), limits=(amounts[0], amounts[-1])),
        Axis("Chance of a larger loss", True, "plain", (lowest, 1.5 * survival[0])),
        [Layer("points", observed, survival, "Observed", GREY), *lines],
        [Mark(rare, f"Once in {one_in(fit['level'])} years")],
        is_wide=True,
        legend="lower left",
    )


def _threshold_chart(severity: Json, currency: str | None) -> list[Chart]:
    """Of the tail families that passed most often."""
    trials = sorted((t for t in severity["thresholds"] if t["capital"]), key=lambda trial: trial["threshold"])
    passed = [trial for trial in trials if trial["tail_passed"]]
    if not trials:
        return []
    tails = sorted(
        dict.fromkeys(t["tail"] for t in trials), key=lambda tail: -sum(t["tail"] == tail for t in passed)
    )
    layers = []
    for place, tail in enumerate(tails[:_MOST_LINES]):
        own = [trial for trial in trials if trial["tail"] == tail]
        layers += [
            Layer("line", *_capitals(own), sentence(name(tail)), SERIES[place], dashes=place),
            Layer(
                "points", *_capitals([trial for trial in own if trial["tail_passed"]]), colour=SERIES[place]
            ),
        ]
    chart = Chart(
        "Capital against the threshold",
        "With observed losses below the threshold and a fitted tail above. A dot marks a tail that passed.",
        money_axis("Threshold", currency, is_log=True),
        replace(money_axis("Capital", currency, is_log=True), limits=_plausible(passed or trials)),
        layers,
        [Mark(severity["candidates"][0]["threshold"], "Chosen")],
        legend="best",
    )
    return [chart]


def _member_chart(severity: Json, currency: str | None) -> list[Chart]:
    members = sorted(
        (each["capital"], each["weight"])
        for each in severity["candidates"]
        if each.get("weight") and each["capital"]
    )
    if len(members) < 2:
        return []
    capitals = [capital for capital, _ in members]
    running = list(accumulate((weight for _, weight in members), initial=0.0))
    chart = Chart(
        "Capital of the members",
        "Each step is one member of the blend, and its height is that member’s weight.",
        money_axis("Capital", currency, is_log=True),
        Axis("Weight at or below", ticks="percent", limits=(0, 1.05)),
        [
            Layer(
                "line",
                [each for each in capitals for _ in range(2)],
                [each for pair in pairwise(running) for each in pair],
            )
        ],
        [Mark(severity["candidates"][0]["capital"], "Blend")],
    )
    return [chart]


def _plausible(trials: list[Json]) -> tuple[float, float]:
    """A rejected tail can imply any capital at all, and must not flatten the others."""
    capitals = _capitals(trials)[1]
    return min(capitals) / 2, max(capitals) * 4


def _capitals(trials: list[Json]) -> tuple[list[float], list[float]]:
    return [trial["threshold"] for trial in trials], [trial["capital"] for trial in trials]


def frequency_charts(frequency: Json) -> list[Chart]:
    histogram, period = frequency["histogram"], frequency["period"]
    if not histogram:
        return []
    middles = [(low + high) / 2 for low, high in zip(histogram["lowest"], histogram["highest"], strict=True)]
    chosen, expected = frequency["chosen"]["family"], histogram["expected"]
    families = [
        family for family in dict.fromkeys([chosen, "poisson", "negative_binomial"]) if family in expected
    ]
    lines = [
        Layer(
            "line", middles, expected[family], sentence(name(family)), (BLUE, RED, INK)[place], dashes=place
        )
        for place, family in enumerate(families)
    ]
    highest = max(histogram["observed"] + expected.get(chosen, []))
    chart = Chart(
        f"Losses per {period}",
        "How often each count was seen, and how often the models expect it. A line may run off the top.",
        Axis(f"Losses in a {period}", ticks="plain"),
        Axis(f"Number of {period}s", ticks="plain", limits=(0, 1.35 * highest)),
        [Layer("bars", middles, histogram["observed"], "Observed", GREY), *lines],
        is_wide=True,
        legend="upper right",
    )
    return [chart]
