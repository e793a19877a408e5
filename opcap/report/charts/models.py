"""The charts of the severity and the frequency."""

from dataclasses import replace
from itertools import accumulate, pairwise

from opcap.report.chart import BLUE, GREY, INK, RED, SERIES, Axis, Chart, Json, Layer, Mark, money_axis
from opcap.report.wording import candidate_name, name, sentence

_ZOOMED_LOSSES = 30
_MOST_LINES = 4


def severity_charts(fit: Json, currency: str | None) -> list[Chart]:
    plots = fit["plots"]
    if not plots:
        return []
    whole = tail_fit_chart(fit, currency)
    first = max(len(plots["observed"]) - _ZOOMED_LOSSES, 0)
    zoomed = replace(
        whole,
        title="Zoom on the tail",
        caption="The same models, at the largest losses and beyond. This range sets the capital.",
        x=replace(whole.x, limits=(plots["observed"][first], plots["amounts"][-1])),
        y=replace(
            whole.y, limits=(plots["observed_survival"][-1] / 300, 1.5 * plots["observed_survival"][first])
        ),
        layers=[replace(layer, label="") for layer in whole.layers],
        is_wide=False,
    )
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
        whole,
        zoomed,
        quantiles,
        *_threshold_chart(fit["severity"], currency),
        *_member_chart(fit["severity"], currency),
    ]


def tail_fit_chart(fit: Json, currency: str | None) -> Chart:
    plots = fit["plots"]
    # The curves follow the order of the candidates, but may skip some.
    candidates, lines = iter(fit["severity"]["candidates"]), []
    for place, curve in enumerate(plots["curves"][:_MOST_LINES]):
        own = next(each for each in candidates if each["name"] == curve["name"])
        label = candidate_name(own) + " (rejected)" * (not own["passed"])
        if own["is_chosen"] and own["stage"] != "blend":
            label = "Chosen model"
        lines.append(Layer("line", plots["amounts"], curve["survival"], label, SERIES[place], dashes=place))
    return Chart(
        "Tail fit",
        "The chance that a loss is larger than an amount, on log scales.",
        money_axis("Loss", currency, is_log=True),
        Axis("Chance of a larger loss", True, "plain", (plots["observed_survival"][-1] / 30, 1.6)),
        [Layer("points", plots["observed"], plots["observed_survival"], "Observed", GREY), *lines],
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
        is_wide=True,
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
        is_wide=True,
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
