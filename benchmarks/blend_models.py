"""The known models on which the blend is measured: some to choose its constants, others to report on."""

from benchmarks.known_books import KnownBook
from opcap.severity import (
    Burr,
    Dagum,
    GAndH,
    GeneralizedPareto,
    Loglogistic,
    Lognormal,
    Mixture,
    Pareto,
    Severity,
    Spliced,
    Weibull,
    truncate,
)


def _above(name: str, severity: Severity, threshold: float = 0.0) -> KnownBook:
    title = f"{name}, above {threshold:,.0f}" if threshold else name
    return KnownBook(title, truncate(severity, threshold), threshold)


def _pareto(shape: float, scale: float) -> Severity:
    return Pareto(1 / shape, scale / shape)


def _splice(body: Severity, threshold: float, share: float, shape: float, scale: float) -> Severity:
    return Spliced(threshold, share, body, GeneralizedPareto(shape, scale, threshold))


TUNING = (
    _above("lognormal σ 2", Lognormal(9, 2), 10_000),
    _above("lognormal σ 2.5", Lognormal(8, 2.5), 10_000),
    _above("lognormal σ 1.5", Lognormal(9, 1.5), 2_000),
    _above("lognormal σ 2.1", Lognormal(8, 2.1)),
    _above("lognormal σ 1.4", Lognormal(7, 1.4)),
    _above("Pareto ξ 0.35", _pareto(0.35, 12_000), 10_000),
    _above("Pareto ξ 0.6", _pareto(0.6, 8_000), 10_000),
    _above("Pareto ξ 0.85", _pareto(0.85, 5_000), 10_000),
    _above("log-logistic 1.5", Loglogistic(1.5, 8_000), 5_000),
    _above("Burr 1.3, 1.2", Burr(1.3, 1.2, 4_000), 1_000),
    _above("Burr 0.7, 2.2", Burr(0.7, 2.2, 20_000), 5_000),
    _above("Weibull 0.35", Weibull(0.35, 5_000), 5_000),
    _above("Weibull 0.6", Weibull(0.6, 20_000), 5_000),
    _above("g-and-h 2, 0.2", GAndH(10_000, 10_000, 2.0, 0.2), 10_000),
    _above(
        "two lognormals, the demo's", Mixture([0.43, 0.57], [Lognormal(6.07, 1.0), Lognormal(7.12, 2.34)])
    ),
    _above(
        "two lognormals, 10% large", Mixture([0.9, 0.1], [Lognormal(8.5, 1.2), Lognormal(11, 1.8)]), 5_000
    ),
    _above("lognormal and log-logistic", Mixture([0.7, 0.3], [Lognormal(6, 0.9), Loglogistic(1.6, 6000)])),
    _above("splice ξ 0.6", _splice(Lognormal(8, 1.5), 50_000, 0.08, 0.6, 40_000)),
    _above("splice ξ 0.75", _splice(Lognormal(9, 1.2), 60_000, 0.1, 0.75, 50_000), 5_000),
    _above("splice ξ 0.7", _splice(Lognormal(7.5, 1.8), 30_000, 0.07, 0.7, 40_000)),
    _above("splice ξ 0.85", _splice(Lognormal(9, 1.4), 50_000, 0.15, 0.85, 45_000), 3_000),
    _above("splice ξ 0.5", _splice(Lognormal(8, 2), 100_000, 0.04, 0.5, 150_000), 1_000),
    _above("lognormal and Pareto", Mixture([0.85, 0.15], [Lognormal(8, 1.3), _pareto(0.7, 20_000)]), 1_000),
    _above("two lognormals, 40% large", Mixture([0.6, 0.4], [Lognormal(7, 0.8), Lognormal(8.5, 2.1)])),
)

HELD_OUT = (
    _above("lognormal σ 1.8", Lognormal(10, 1.8), 20_000),
    _above("lognormal σ 2.3", Lognormal(7.5, 2.3), 5_000),
    _above("Pareto ξ 0.3", _pareto(0.3, 30_000), 20_000),
    _above("Pareto ξ 0.5", _pareto(0.5, 10_000), 5_000),
    _above("Pareto ξ 0.7", _pareto(0.7, 15_000), 20_000),
    _above("Pareto ξ 0.9", _pareto(0.9, 10_000), 10_000),
    _above("Burr 2, 0.7", Burr(2.0, 0.7, 15_000), 10_000),
    _above("Burr 0.9, 2", Burr(0.9, 2.0, 30_000)),
    _above("Dagum 1.4, 0.6", Dagum(1.4, 0.6, 20_000), 5_000),
    _above("Weibull 0.45", Weibull(0.45, 10_000), 10_000),
    _above("g-and-h 1.7, 0.15", GAndH(20_000, 25_000, 1.7, 0.15), 10_000),
    _above("two lognormals, 25% large", Mixture([0.75, 0.25], [Lognormal(8, 1), Lognormal(10, 2)]), 2_000),
    _above("Weibull and Pareto", Mixture([0.8, 0.2], [Weibull(0.8, 15_000), _pareto(0.65, 40_000)]), 5_000),
    _above("splice ξ 0.45", _splice(Weibull(0.7, 20_000), 100_000, 0.06, 0.45, 90_000), 10_000),
    _above("splice ξ 0.8", _splice(Lognormal(8.5, 1.6), 40_000, 0.12, 0.8, 45_000)),
)
