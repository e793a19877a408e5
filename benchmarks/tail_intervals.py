"""How often the 95% intervals of the tail estimators cover a known shape and quantile.

Run with `python -m benchmarks.tail_intervals`.
"""

import numpy as np

from opcap.core.parallel import generator
from opcap.fitting.pareto_estimators import ESTIMATORS
from opcap.severity.pareto_excess import excess_at
from opcap.tail.peaks import Peaks, fit_peaks

SHAPES = (0.2, 0.6)
EXCEEDANCES = 100
SAMPLES = 200
LEVEL = 0.999


def main() -> None:
    print(
        "| Estimator | " + " | ".join(f"Shape {shape}: given | shape | quantile" for shape in SHAPES) + " |"
    )
    print("|---|" + "--:|" * 3 * len(SHAPES))
    for estimator in ESTIMATORS:
        cells = []
        for shape in SHAPES:
            samples = excess_at(generator(0, shape).standard_exponential((SAMPLES, EXCEEDANCES)), shape, 1.0)
            fits = [
                fit_peaks(estimator, Peaks.above(y, 0), [LEVEL], seed=seed) for seed, y in enumerate(samples)
            ]
            ends = np.array(
                [
                    [fit.shape_interval, (fit.quantiles[0].lower, fit.quantiles[0].upper)]
                    for fit in fits
                    if fit.shape_interval
                ]
            )
            truth = np.array([shape, excess_at(-np.log(1 - LEVEL), shape, 1.0)])
            covered = ((ends[..., 0] <= truth) & (truth <= ends[..., 1])).mean(axis=0)
            cells += [f"{share:.0%}" for share in (len(ends) / SAMPLES, *covered)]
        print(f"| `{estimator}` | " + " | ".join(cells) + " |")


if __name__ == "__main__":
    main()
