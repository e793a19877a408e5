"""The engines against drawing every loss in NumPy, and FFT against aggregate, gemact and actuar."""

import argparse
import json
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks.engine_peers.peers import HERE, LEVEL, TOLERANCE, Answer, Peer, Setting, start_peers
from benchmarks.whole_run import draw_every_loss
from opcap.aggregate import quantile, yearly_loss
from opcap.aggregate.model import Model
from opcap.core.parallel import cores, in_sequence
from opcap.losses.demo import BANK_MODEL

BEST_SETTINGS = HERE / "best_settings.json"
_LOGNORMAL = {"family": "lognormal", "mu": 0, "sigma": 2}
_YARDSTICK_YEARS = 3_000
_PATIENCE = 8


def _poisson(rate: float, severity: dict[str, Any]) -> dict[str, Any]:
    return {"frequency": {"family": "poisson", "rate": rate}, "severity": severity}


MODELS = {
    "bank": BANK_MODEL,
    **{f"lognormal, rate {rate:,}": _poisson(rate, _LOGNORMAL) for rate in (10, 100, 1_000, 100_000)},
    "negative binomial": {
        "frequency": {"family": "negative_binomial", "r": 10, "p": 0.1},
        "severity": _LOGNORMAL,
    },
    **{f"Pareto {a}": _poisson(100, {"family": "pareto", "shape": a, "scale": 1}) for a in (1.7, 1, 0.7)},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--python", default="3.12", help="the Python 3.12 for the peers; default: one on PATH"
    )
    parser.add_argument(
        "--tune", action="store_true", help="search for the peers' best settings again (slow)"
    )
    args = parser.parse_args()
    peers = start_peers(args.python)
    try:
        with threadpool_limits(1):
            if args.tune:
                tune(peers)
            against_numpy()
            against_peers(peers)
    finally:
        for peer in peers:
            peer.close()


def against_numpy() -> None:
    bank = Model.from_dict(BANK_MODEL)
    yardstick = draw_every_loss(_YARDSTICK_YEARS) * 1e6 / _YARDSTICK_YEARS
    runs: dict[str, dict[str, Any]] = {
        "FFT, grid search included": {},
        "Panjer": {"engine": "panjer"},
        f"A million years, {cores()} cores": {"engine": "monte-carlo"},
        "A million years, 1 core": {"engine": "monte-carlo", "mapper": in_sequence},
        "A million years, variance-reduced": {"engine": "monte-carlo", "sampling": "variance-reduced"},
    }
    print("| Bank model, 99.9% | Seconds | Times faster | Stated error |\n|---|--:|--:|--:|")
    print(f"| Every loss in NumPy, a million years | {yardstick:,.0f} | 1 | |")
    for name, options in runs.items():
        losses = [yearly_loss(bank, [LEVEL], **options) for _ in range(5)]
        seconds, (found,) = min(loss.seconds for loss in losses), losses[0].quantiles
        print(f"| {name} | {seconds:.3g} | {yardstick / seconds:,.0f} | {found.error / found.value:.1e} |")


def against_peers(peers: list[Peer]) -> None:
    best = json.loads(BEST_SETTINGS.read_text(encoding="utf-8"))
    columns = [f"{peer.name}, {kind}" for peer in peers for kind in ("defaults", "best")]
    print(f"\n| Model | opcap | {' | '.join(columns)} | Times faster than the best |")
    print("|---" + "|--:" * (len(columns) + 2) + "|")
    for peer in peers:  # The first answer pays for the imports.
        peer.ask(MODELS["lognormal, rate 10"], Setting())
    for name, stated in MODELS.items():
        exact, own = _exact(stated), _quickest(partial(_own_answer, stated))
        answers = []
        for peer in peers:
            tuned = best[peer.name].get(name)
            answers.append(_quickest(partial(peer.ask, stated, Setting(), _PATIENCE)))
            answers.append(
                _quickest(partial(peer.ask, stated, Setting(**tuned))) if tuned else Answer(failure="fails")
            )
        # Defaults that land on the figure count too, although a grid point may do so by luck.
        rival = min(
            (each.seconds for each in answers if abs(each.value / exact - 1) <= TOLERANCE), default=None
        )
        ratio = f"{rival / own.seconds:,.1f}" if rival else "none reaches it"
        print(
            f"| {name} | {' | '.join(_shown(each, exact) for each in (own, *answers))} | {ratio} |",
            flush=True,
        )


def tune(peers: list[Peer]) -> None:
    best = json.loads(BEST_SETTINGS.read_text(encoding="utf-8")) if BEST_SETTINGS.exists() else {}
    for peer in peers:
        peer.ask(MODELS["lognormal, rate 10"], Setting())
        found = {name: peer.tune(stated, _exact(stated)) for name, stated in MODELS.items()}
        best[peer.name] = {name: vars(setting) for name, setting in found.items() if setting}
        BEST_SETTINGS.write_text(json.dumps(best, indent=1) + "\n", encoding="utf-8")


def _exact(stated: dict[str, Any]) -> float:
    return quantile(Model.from_dict(stated), LEVEL, tolerance=1e-6)


def _own_answer(stated: dict[str, Any]) -> Answer:
    started = time.process_time()
    value = quantile(Model.from_dict(stated), LEVEL)
    return Answer(value, time.process_time() - started)


def _quickest(ask: Callable[[], Answer]) -> Answer:
    """The best of as many tries as fit in half a second, and of 200 at most."""
    answers = [ask()]
    while len(answers) < 200 and sum(answer.seconds for answer in answers) < 0.5:
        answers.append(ask())
    return min(answers, key=lambda answer: answer.seconds)


def _shown(answer: Answer, exact: float) -> str:
    if answer.failure or not math.isfinite(answer.value):
        return answer.failure if answer.failure.startswith("no answer") else "fails"
    error = answer.value / exact - 1
    shown = f"{error:+.0%}" if abs(error) > 0.01 else f"{error:+.0e}"
    return f"{1e3 * answer.seconds:,.{1 if answer.seconds < 0.1 else 0}f} ms, {shown}"


if __name__ == "__main__":
    main()
