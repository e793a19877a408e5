"""The charts of the extreme-value study."""

import numpy as np

from opcap.report.chart import (
    BLUE,
    GREY,
    INK,
    RED,
    SERIES,
    Axis,
    Chart,
    Json,
    Layer,
    Mark,
    band,
    histogram,
    money_axis,
)
from opcap.severity.pareto_excess import excess_at


def charts(study: Json, currency: str | None) -> dict[str, list[Chart]]:
    plots, diagnostics, maxima = study["threshold_plots"], study["diagnostics"], study["block_maxima"]
    observed, g_and_h = study.get("observed_maxima"), study.get("g_and_h")
    return {
        "threshold": _threshold_charts(plots, study["threshold"], currency) if plots else [],
        "estimators": [_estimators_chart(study, currency)] if diagnostics else [],
        "diagnostics": _diagnostic_charts(diagnostics, currency) if diagnostics else [],
        "letter_values": _letter_value_charts(g_and_h) if g_and_h else [],
        "maxima": [
            *([_maxima_histogram(observed, currency)] if observed else ()),
            *([_maxima_chart(maxima, currency)] if maxima else ()),
        ],
    }


def _estimators_chart(study: Json, currency: str | None) -> Chart:
    plots = study["diagnostics"]
    chances = np.geomspace(1, 0.03 / study["exceedances"], 40)
    fits = [fit for fit in study["fits"] if fit["shape"] is not None and fit["scale"]]
    lines = [
        Layer(
            "line",
            (study["threshold"] + excess_at(-np.log(chances), fit["shape"], fit["scale"])).tolist(),
            chances.tolist(),
            fit["title"],
            SERIES[place],
            dashes=place,
        )
        for place, fit in enumerate(fits)
    ]
    observed = [1 - share for share in plots["probability"]["x"]]
    return Chart(
        "The estimators side by side",
        "The chance that an exceedance is larger than an amount, by each estimator’s fit.",
        money_axis("Loss", currency, is_log=True),
        Axis("Chance of a larger loss", is_log=True, ticks="plain"),
        [Layer("points", plots["quantile"]["y"], observed, "Observed", GREY), *lines],
        is_wide=True,
        legend="lower left",
    )


def _letter_value_charts(fit: Json) -> list[Chart]:
    law, letters = fit["law"], fit["letters"]
    squares = [each["z"] ** 2 for each in letters]
    halves = [square / 2 for square in squares]
    return [
        Chart(
            "Regression for g",
            "Points that keep level call for a constant g, and a slope for a polynomial.",
            Axis("z²", ticks="plain"),
            Axis("g of each letter value", ticks="plain"),
            [
                Layer("line", squares, [law["g"] + law.get("g2", 0) * square for square in squares]),
                Layer("points", squares, [each["g"] for each in letters], colour=INK),
            ],
        ),
        Chart(
            "Regression for h",
            "The line starts at ln b, and its slope is h. A falling line is made level.",
            Axis("z²/2", ticks="plain"),
            Axis("ln corrected spread", ticks="plain"),
            [
                Layer("line", halves, [np.log(law["b"]) + law["h"] * half for half in halves]),
                Layer("points", halves, [each["log_spread"] for each in letters], colour=INK),
            ],
        ),
    ]


def _maxima_histogram(observed: Json, currency: str | None) -> Chart:
    return Chart(
        "Histogram of the maxima",
        f"The largest loss of each {observed['block']}.",
        money_axis("Loss", currency, is_log=True),
        Axis(f"{observed['block'].capitalize()}s", ticks="plain"),
        [histogram(observed["edges"], observed["counts"])],
    )


def _threshold_charts(plots: Json, threshold: float, currency: str | None) -> list[Chart]:
    along, used = money_axis("Threshold", currency, is_log=True), [Mark(threshold, "Threshold used", RED)]
    described = {
        "mean_excess": (
            "Mean excess",
            "It rises with the threshold when the tail is heavy, and is flat for an exponential tail.",
            money_axis("Mean excess", currency, is_log=True),
        ),
        "shape": (
            "Stability of the shape",
            "The tail starts where a level line fits inside the band from there on.",
            Axis("Shape ξ", ticks="plain"),
        ),
        "modified_scale": (
            "Stability of the scale",
            "The scale less shape × threshold, which should also be level inside the tail.",
            money_axis("Modified scale", currency),
        ),
        "hill": (
            "Hill estimate",
            "Another estimate of the shape, valid for heavy tails only. Look for a level stretch.",
            Axis("Shape ξ", ticks="plain"),
        ),
        "dispersion": (
            "Dispersion index",
            f"Of the exceedances per {plots['dispersion_block']}. Above the band they come in clusters.",
            Axis("Variance ÷ mean", ticks="plain"),
        ),
    }
    return [
        Chart(
            title,
            caption,
            along,
            axis,
            [band(curve), Layer("line", curve["x"], curve["y"])],
            used,
            is_wide=key == "dispersion",
        )
        for key, (title, caption, axis) in described.items()
        if (curve := plots[key]) and len(curve["x"]) > 1
    ]


def _against_expected(curve: Json) -> list[Layer]:
    diagonal = Layer("line", curve["x"], curve["x"])
    return [band(curve), diagonal, Layer("points", curve["x"], curve["y"], colour=INK)]


def _diagnostic_charts(plots: Json, currency: str | None) -> list[Chart]:
    seen = money_axis("Observed loss", currency, is_log=True)
    density, fitted = plots["density"], plots["fitted_density"]
    return [
        Chart(
            "P–P plot",
            "Checks the bulk of the exceedances. The points should keep to the band.",
            Axis("Share of exceedances", ticks="percent"),
            Axis("Fitted probability", ticks="percent"),
            _against_expected(plots["probability"]),
        ),
        Chart(
            "Q–Q plot",
            "Checks the largest losses. Points above the band are larger than the fit allows.",
            money_axis("Fitted quantile", currency, is_log=True),
            seen,
            _against_expected(plots["quantile"]),
        ),
        Chart(
            "Exponential Q–Q plot",
            "Points that bend upward out of the band show a tail heavier than exponential.",
            money_axis("Exponential quantile", currency),
            money_axis("Observed loss", currency),
            _against_expected(plots["exponential_quantile"]),
        ),
        Chart(
            "Density",
            "The band is where the histogram should lie under the fit.",
            money_axis("Loss", currency, is_log=True),
            Axis("Density", is_log=True, ticks="plain"),
            [
                band(density),
                Layer("line", fitted["x"], fitted["y"], "Fitted"),
                Layer("points", density["x"], density["y"], "Observed", INK),
            ],
            legend="upper right",
        ),
        *(_charts_over_time(plots, currency) if plots["return_level"] else ()),
    ]


def _charts_over_time(plots: Json, currency: str | None) -> list[Chart]:
    levels, observed = plots["return_level"], plots["observed_return_level"]
    amounts, ranks = plots["autocorrelation"], plots["rank_autocorrelation"]
    reach = max(map(abs, amounts["y"] + ranks["y"] + amounts["upper"]))
    return [
        Chart(
            "Return levels",
            "The single loss exceeded once in so many years"
            + (", with its profile-likelihood band." if levels["upper"] else "."),
            Axis("Years", is_log=True, ticks="plain"),
            money_axis("Loss", currency, is_log=True),
            [
                band(levels),
                Layer("line", levels["x"], levels["y"], "Fitted"),
                Layer("points", observed["x"], observed["y"], "Observed", INK),
            ],
        ),
        Chart(
            "Autocorrelation of the exceedances",
            "In date order. About one point in twenty falls outside the band by chance.",
            Axis("Lag, in losses", ticks="plain"),
            Axis("Autocorrelation", ticks="plain", limits=(-1.1 * reach, 1.7 * reach)),
            [
                band(amounts, GREY),
                Layer("points", amounts["x"], amounts["y"], "Amounts", BLUE),
                Layer("line", ranks["x"], ranks["y"], "Their ranks", RED, dashes=2),
            ],
            legend="upper right",
        ),
    ]


def _maxima_chart(maxima: Json, currency: str | None) -> Chart:
    fits, observed = [fit for fit in maxima["fits"] if fit["curve"]], maxima["observed"]
    lines = [
        Layer("line", fit["curve"]["x"], fit["curve"]["y"], fit["title"], SERIES[place], dashes=place)
        for place, fit in enumerate(fits)
    ]
    return Chart(
        f"The largest loss of each {maxima['block']}",
        "The 95% band belongs to the solid line." if fits else "No law could be fitted.",
        Axis("Years between such maxima", is_log=True, ticks="plain"),
        money_axis("Loss", currency, is_log=True),
        [
            *(band(fit["curve"]) for fit in fits[:1]),
            *lines,
            Layer("points", observed["x"], observed["y"], "Observed", INK),
        ],
    )
