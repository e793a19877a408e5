"""Single-loss, g-and-h and MLE-W against the exact capital, on the three Pareto models of Mora (2010).

Run with `python -m benchmarks.tail_methods`.
"""

import numpy as np

from opcap.aggregate import yearly_loss
from opcap.aggregate.model import Model
from opcap.core.formatting import level, number
from opcap.tail.methods import g_and_h_capital, weissman_capital

SHAPES = (1.7, 1.0, 0.7)
LEVELS = (0.998, 0.9985, 0.999, 0.9995)
YEARS = 100_000
SEEDS = 40
PUBLISHED_ERROR = 0.17


def spread(errors: np.ndarray) -> str:
    low, middle, high = np.quantile(errors, [0.05, 0.5, 0.95])
    return f"{middle:+z.0%} ({low:+z.0%} to {high:+z.0%})"


def main() -> None:
    print("| Pareto shape | Level | Exact | Single loss | Simulated | g-and-h | MLE-W | MLE-W within 17% |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for shape in SHAPES:
        model = Model.from_dict(
            {
                "frequency": {"family": "poisson", "rate": 100},
                "severity": {"family": "pareto", "shape": shape, "scale": 1},
            }
        )
        exact, single = (
            np.array([quantile.value for quantile in yearly_loss(model, LEVELS, engine=engine).quantiles])
            for engine in ("fft", "single-loss")
        )
        estimates = []
        for seed in range(SEEDS):
            run = yearly_loss(
                model, LEVELS, engine="monte-carlo", simulations=YEARS, sampling="every-loss", seed=seed
            )
            totals = np.sort(run.totals)
            estimates.append(
                [
                    [quantile.value for quantile in run.quantiles],
                    [g_and_h_capital(totals, at).value for at in LEVELS],
                    [weissman_capital(totals, at).value for at in LEVELS],
                ]
            )
        errors = np.array(estimates, dtype=float) / exact - 1
        for place, at in enumerate(LEVELS):
            methods = errors[:, :, place].T
            cells = [shape, level(at), number(exact[place], 5), f"{single[place] / exact[place] - 1:+z.1%}"]
            cells += [*map(spread, methods), f"{np.sum(np.abs(methods[2]) <= PUBLISHED_ERROR)} of {SEEDS}"]
            print("| " + " | ".join(map(str, cells)) + " |")


if __name__ == "__main__":
    main()
