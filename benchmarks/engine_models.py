"""Random models that span what the engines promise: rare to busy, light to infinite means, caps and atoms."""

from typing import Any

import numpy as np

from opcap.aggregate.model import Model
from opcap.core.parallel import generator

Stated = dict[str, Any]


def random_model(seed: int, busiest: float = 1e6) -> tuple[str, Model]:
    """A model with 0.0005 to `busiest` losses a year and amounts near 1e-3 to 1e12, and its kind."""
    rng = generator(seed, "random model")
    kind = list(_KINDS)[seed % len(_KINDS)]
    severity = _KINDS[kind](rng, _log_uniform(rng, 1e-3, 1e12))
    frequency = _frequency(rng, _log_uniform(rng, 5e-4 if rng.random() < 0.3 else 0.5, busiest))
    return kind, Model.from_dict({"frequency": frequency, "severity": severity})


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _frequency(rng: np.random.Generator, yearly: float) -> Stated:
    periods = float(rng.choice([1, 4, 12, 365.25 / 7]))
    mean, r, n = (
        yearly / periods,
        _log_uniform(rng, 0.3, 100),
        int(yearly / periods * rng.uniform(1.05, 5)) + 1,
    )
    counts = rng.poisson(rng.gamma(r, mean / r, 200))
    counts[0] += not counts.any()
    choices: list[Stated] = [
        {"family": "poisson", "rate": mean},
        {"family": "poisson", "rate": mean},
        {"family": "negative_binomial", "r": r, "p": r / (r + mean)},
        {"family": "geometric", "p": 1 / (1 + mean)},
        {"family": "binomial", "n": n, "p": mean / n},
        {"family": "empirical", "counts": counts.tolist()},
    ]
    return choices[rng.integers(len(choices))] | {"periods_per_year": periods}


def _light(rng: np.random.Generator, scale: float) -> Stated:
    choices: list[Stated] = [
        {"family": "exponential", "scale": scale},
        {"family": "gamma", "shape": _log_uniform(rng, 0.1, 1e4), "scale": scale},
        {"family": "weibull", "shape": _log_uniform(rng, 0.8, 8), "scale": scale},
        {"family": "inverse_gaussian", "mean": scale, "shape": scale * _log_uniform(rng, 0.1, 30)},
        {"family": "lognormal", "mu": np.log(scale), "sigma": _log_uniform(rng, 1e-3, 0.8)},
        {"family": "generalized_pareto", "shape": rng.uniform(-0.9, 0), "scale": scale, "location": scale},
    ]
    return choices[rng.integers(len(choices))]


def _power(rng: np.random.Generator, scale: float, index: float) -> Stated:
    c = _log_uniform(rng, 0.5, 5)
    choices: list[Stated] = [
        {"family": "pareto", "shape": index, "scale": scale},
        {"family": "loglogistic", "shape": index, "scale": scale},
        {"family": "burr", "c": c, "k": index / c, "scale": scale},
        {"family": "dagum", "c": index, "k": c, "scale": scale},
        {"family": "beta_prime", "a": c, "b": index, "scale": scale},
        {"family": "generalized_pareto", "shape": 1 / index, "scale": scale, "location": scale * c},
    ]
    return choices[rng.integers(len(choices))]


def _heavy(rng: np.random.Generator, scale: float) -> Stated:
    choices: list[Stated] = [
        {"family": "lognormal", "mu": np.log(scale), "sigma": rng.uniform(1, 3.5)},
        {"family": "weibull", "shape": rng.uniform(0.2, 0.7), "scale": scale},
        {"family": "g_and_h", "a": scale, "b": scale, "g": rng.uniform(0.5, 2), "h": rng.uniform(0, 0.3)},
        *(_power(rng, scale, rng.uniform(1.05, 4)) for _ in range(3)),
    ]
    return choices[rng.integers(len(choices))]


def _infinite_mean(rng: np.random.Generator, scale: float) -> Stated:
    return _power(rng, scale, rng.uniform(0.35, 1))


def _capped(rng: np.random.Generator, scale: float) -> Stated:
    limits = {"lower": scale * rng.uniform(0, 2), "upper": scale * _log_uniform(rng, 6, 1e6)}
    return _power(rng, scale, rng.uniform(0.4, 2.5)) | limits


def _empirical(rng: np.random.Generator, scale: float) -> Stated:
    size = int(rng.choice([1, 2, 5, 24, 300, 10_000, 500_000]))
    values = rng.lognormal(0, rng.uniform(0.2, 2.5), size)
    return {"family": "empirical", "values": scale * (np.ceil(4 * values) if rng.random() < 0.3 else values)}


def _mixture(rng: np.random.Generator, scale: float) -> Stated:
    weight = _log_uniform(rng, 1e-3, 0.9)
    first, second = ((_light, _heavy, _empirical)[at] for at in rng.integers(3, size=2))
    parts = [first(rng, scale * _log_uniform(rng, 1, 1e3)), second(rng, scale)]
    return {"family": "mixture", "weights": [weight, 1 - weight], "components": parts}


def _spliced(rng: np.random.Generator, scale: float) -> Stated:
    threshold = scale * _log_uniform(rng, 2, 50)
    body: Stated = {"family": "lognormal", "mu": np.log(scale), "sigma": rng.uniform(0.5, 2)}
    if rng.random() < 0.5:
        body = {
            "family": "empirical",
            "values": threshold * rng.random(int(rng.choice([3, 100, 50_000]))) ** 3,
        }
    tail = {
        "family": "generalized_pareto",
        "shape": rng.uniform(-0.3, 1.3),
        "scale": threshold,
        "location": threshold,
    }
    share = _log_uniform(rng, 1e-3, 0.3)
    return {
        "family": "spliced",
        "threshold": threshold,
        "tail_probability": share,
        "body": body,
        "tail": tail,
    }


_KINDS = {
    "light": _light,
    "heavy": _heavy,
    "infinite mean": _infinite_mean,
    "capped": _capped,
    "empirical": _empirical,
    "mixture": _mixture,
    "spliced": _spliced,
}
