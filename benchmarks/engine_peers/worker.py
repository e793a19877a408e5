"""Answers quantile requests with `aggregate` or `gemact`. It runs in the peer's environment, without opcap.

A request is one line: level, points (0 for the defaults), step, option, yearly mean count, negative binomial
r (0 for Poisson), severity family, then weight and two parameters per component. The answer is the quantile
and the processor seconds, or "failed" and why.
"""

import contextlib
import logging
import math
import sys
import time
import warnings
from typing import NamedTuple


class Request(NamedTuple):
    level: float
    points: int
    step: float
    option: str
    count: float
    r: float
    family: str
    weights: list[float]
    firsts: list[float]
    seconds: list[float]


def by_aggregate(ask: Request) -> float:
    from aggregate import Aggregate

    counts = {"freq_name": "gamma", "freq_a": ask.r**-0.5} if ask.r else {"freq_name": "poisson"}
    if ask.family == "lognormal":
        sizes = {
            "sev_name": "lognorm",
            "sev_a": ask.seconds,
            "sev_scale": [math.exp(mu) for mu in ask.firsts],
        }
    else:
        sizes = {"sev_name": "lomax", "sev_a": ask.firsts, "sev_scale": ask.seconds}
    # Infinite moments stop it unless each loss is limited; beyond the grid a limit changes nothing.
    limit = 2 * ask.points * ask.step if ask.points and ask.family == "pareto" else math.inf
    model = Aggregate("model", exp_en=ask.count, exp_limit=limit, sev_wt=ask.weights, **sizes, **counts)
    if ask.points:
        method, padding = ask.option.split("/")
        log2 = round(math.log2(ask.points))
        model.update(log2=log2, bs=ask.step, padding=int(padding), sev_calc=method, normalize=False, x_min=0)
    else:
        model.update()
    return model.q(ask.level)


def by_gemact(ask: Request) -> float:
    from gemact import Frequency, LossModel, Severity

    if len(ask.weights) > 1:
        raise ValueError("has no mixtures")
    first, second = ask.firsts[0], ask.seconds[0]
    counts = (
        ("nbinom", {"n": ask.r, "p": ask.r / (ask.r + ask.count)})
        if ask.r
        else ("poisson", {"mu": ask.count})
    )
    sizes = ("lognormal", {"shape": second, "scale": math.exp(first)})
    if ask.family == "pareto":
        # Its limited mean divides by zero at a shape of exactly 1.
        sizes = ("genpareto", {"c": 1 / first + 1e-7 * (first == 1), "scale": second / first})
    model = LossModel(Severity(dist=sizes[0], par=sizes[1]), Frequency(dist=counts[0], par=counts[1]))
    if ask.points:
        model.dist_calculate(
            "fft",
            n_aggr_dist_nodes=ask.points,
            n_sev_discr_nodes=ask.points,
            sev_discr_step=ask.step,
            sev_discr_method=ask.option,
            tilt=True,
            tilt_value=0,
        )
    else:  # Its FFT has no default step, so what runs without a choice is its simulation.
        model.dist_calculate("mc", random_state=1)
    return model.ppf(ask.level)


def main() -> None:
    engine = {"aggregate": by_aggregate, "gemact": by_gemact}[sys.argv[1]]
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    for line in sys.stdin:
        level, points, step, option, count, r, family, *rest = line.split()
        parts = [[float(each) for each in rest[at::3]] for at in range(3)]
        ask = Request(float(level), int(points), float(step), option, float(count), float(r), family, *parts)
        started = time.process_time()
        try:
            with contextlib.redirect_stdout(sys.stderr):
                answer = f"{float(engine(ask))!r} {time.process_time() - started}"
        except Exception as error:  # Whatever stops a peer is a result of the benchmark.
            answer = f"failed {' '.join(str(error).split())[:60]}"
        print(answer, flush=True)


if __name__ == "__main__":
    main()
