"""The blend beside the cascade: accuracy, the interval, steadiness, thin cells and time."""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np

import opcap
from benchmarks.blend_models import HELD_OUT, TUNING
from benchmarks.known_books import KnownBook
from opcap.aggregate import quantile
from opcap.aggregate.model import Model
from opcap.assessment.inputs import RunInputs
from opcap.assessment.month_ends import capital_at, month_ends
from opcap.config.settings import Settings
from opcap.core.parallel import in_sequence
from opcap.core.sample import Cell, LossSample
from opcap.extracts.reading import read_extract
from opcap.fitting.methods import fit_all_cells, fit_by_method
from opcap.fitting.results import ModelFit
from opcap.fitting.settings import FitSettings, Method
from opcap.frequency import Poisson
from opcap.losses.demo import BANK_MODEL, generate_book
from opcap.severity import Lognormal, Pareto, truncate
from opcap.uncertainty.assessment import parameter_interval
from opcap.uncertainty.settings import UncertaintySettings

LEVEL = 0.999
METHODS: tuple[Method, ...] = get_args(Method)
#: The file, its date and amount columns, the collection threshold and the window in years.
REAL_BOOKS = (
    ("danish_fire.csv", "Date", "Loss", 1, 8),
    ("pipeline_accidents.csv", "Accident Date/Time", "All Costs", 10_000, 5),
    ("french_interruption.csv", "OccurDate", "ClaimCost", 100_000, 10),
)


def fitted(sample: LossSample, method: Method, *, is_detailed: bool = False) -> ModelFit:
    return fit_by_method(
        sample, FitSettings().by_method(method), level=LEVEL, seed=0, is_detailed=is_detailed
    )


def heading(*titles: str) -> None:
    print(f"\n| {' | '.join(titles)} |\n|---|{'--:|' * (len(titles) - 1)}")


def row(*cells: object) -> None:
    print(
        f"| {' | '.join(f'{each:.2f}' if isinstance(each, float) else str(each) for each in cells)} |",
        flush=True,
    )


def models_of(args: argparse.Namespace) -> tuple[tuple[KnownBook, ...], range]:
    """The tuning used seeds below 100, so the report has neither its models nor its seeds."""
    return (TUNING, range(args.books)) if args.tuning else (HELD_OUT, range(100, 100 + args.books))


def accuracy(args: argparse.Namespace) -> None:
    books, seeds = models_of(args)
    for events in args.events:
        heading(f"{events:,} losses", *(f"{name}, {method}" for name in _SCORES for method in METHODS))
        errors = []
        for book in books:
            truth = quantile(book.model(events), LEVEL)
            samples = [book.draw(events, seed) for seed in seeds]
            capitals = [
                [quantile(fitted(each, method).model, LEVEL) for each in samples] for method in METHODS
            ]
            errors.append(np.log(np.array(capitals) / truth))
            row(book.name, *(score(own) for score in _SCORES.values() for own in errors[-1]))
        every = np.concatenate(errors, axis=1)
        row("All", *(score(own) for score in _SCORES.values() for own in every))
        ratio = _root_mean_square(every[0]) / _root_mean_square(every[1])
        print(f"\nRoot mean square, blend ÷ cascade: {ratio:.2f}")


def _root_mean_square(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


_SCORES: dict[str, Callable[[np.ndarray], object]] = {
    "Median": lambda errors: float(np.exp(np.median(errors))),
    "RMS": _root_mean_square,
    "Under half": lambda errors: f"{np.mean(errors < -np.log(2)):.0%}",
}


def coverage(args: argparse.Namespace) -> None:
    books, seeds = models_of(args)
    for events in args.events:
        sides = ("Covered", "Truth above")
        heading(f"{events:,} losses", *(f"{side}, {method}" for side in sides for method in args.methods))
        outcomes = []
        for book in books:
            truth, own = quantile(book.model(events), LEVEL), []
            for sample in (book.draw(events, seed) for seed in seeds):
                fits = [fitted(sample, method) for method in args.methods]
                ends = [parameter_interval(sample, fit, FitSettings(), UncertaintySettings()) for fit in fits]
                own.append(
                    [each.lower <= truth <= each.upper for each in ends]
                    + [truth > each.upper for each in ends]
                )
            outcomes += own
            row(book.name, *(f"{share:.0%}" for share in np.mean(own, axis=0)))
        row("All", *(f"{share:.0%}" for share in np.mean(outcomes, axis=0)))


def steadiness(args: argparse.Namespace) -> None:
    if args.data is None:
        print("\nGive --data, a folder with the real books, to measure steadiness.")
        return
    heading(
        "Book", *(f"{name}, {method}" for name in ("Median move", "Largest quiet move") for method in METHODS)
    )
    for name, date, amount, threshold, years in REAL_BOOKS:
        settings = Settings(columns={"date": date, "amount": amount}, threshold=threshold, years=years)
        inputs = RunInputs(read_extract(args.data / name, settings))
        whole = inputs.book(settings)
        days = month_ends(whole.start, whole.as_of, 25)
        books = [inputs.book(settings.model_copy(update={"as_of": day})) for day in days]
        largest = np.array([np.sort(book.sample().amounts)[-10:] for book in books])
        is_quiet = (largest[1:] == largest[:-1]).all(axis=1)
        capitals = [
            [capital_at(inputs, settings.by_method(method), day).capital_at_risk for day in days]
            for method in METHODS
        ]
        moves = np.expm1(np.abs(np.diff(np.log(np.array(capitals, dtype=float)))))
        row(name, *(f"{move:.1%}" for move in (*np.median(moves, axis=1), *moves[:, is_quiet].max(axis=1))))


def demo(args: argparse.Namespace) -> None:
    """Every cell has the bank's severity, so the cells are truly alike."""
    truth = quantile(Model.from_dict(BANK_MODEL), LEVEL)
    heading(
        "Demo, ÷ truth",
        *(f"{name}, {method}" for name in ("Entity", "Independent cells") for method in METHODS),
    )
    for seed in range(args.demos):
        losses, prices = generate_book(seed=seed)
        index = prices.set_index("month")["index"]
        losses["amount"] *= index.iloc[-1] / index[losses["date"].dt.strftime("%Y-%m")].to_numpy()
        results = [opcap.assess(losses, studies=["cells"], severity={"method": method}) for method in METHODS]
        totals = [
            each["measures"]["capital_at_risk"]
            for result in results
            for each in result.to_dict()["allocation"]["diversified"]
            if each["dependence"] == "independent"
        ]
        row(
            f"Seed {seed}",
            *(figure / truth for figure in (*(each.capital_at_risk for each in results), *totals)),
        )


def heavy_cell(args: argparse.Namespace) -> None:
    """One cell of 1,500 losses is heavier than twelve others."""
    usual = KnownBook("usual", truncate(Lognormal(9, 1.6), 5000), 5000)
    heading(
        "Heavy cell", "Median ÷ truth", "Lowest ÷ its own fit", "Highest ÷ its own fit", "Least credibility"
    )
    for name, severity in (("lognormal σ 2.3", Lognormal(9, 2.3)), ("Pareto ξ 0.8", Pareto(1.25, 15_000))):
        heavy, ratios = KnownBook(name, truncate(severity, 5000), 5000), []
        for seed in range(100, 100 + args.books):
            sizes = (40, 60, 100, 150, 250, 400, 700, 1000, 2000, 4000, 8000, 16000)
            cells = {Cell("usual", str(size)): usual.draw(size, seed) for size in sizes}
            cells[Cell("heavy", "")] = own = heavy.draw(1500, seed)
            joined = {
                key: np.concatenate([getattr(each, key) for each in cells.values()])
                for key in ("dates", "amounts")
            }
            entity = replace(own, dates=joined["dates"], amounts=joined["amounts"])
            fits = fit_all_cells(entity, cells, FitSettings(), level=LEVEL, seed=0, mapper=in_sequence)
            fit = fits[Cell("heavy", "")]
            capital, alone = quantile(fit.model, LEVEL), quantile(fitted(own, "blend").model, LEVEL)
            truth = quantile(Model(Poisson(150), heavy.severity), LEVEL)
            ratios.append((capital / truth, capital / alone, fit.severity.credibility))
        to_truth, to_own, credibility = np.array(ratios).T
        row(name, *map(float, (np.median(to_truth), to_own.min(), to_own.max(), credibility.min())))


def speed(args: argparse.Namespace) -> None:
    """The whole fit of an entity, with its frequency, tests, plots and the capital of every candidate."""
    heading("Losses", *(f"CPU seconds, {method}" for method in METHODS), "Ratio")
    for events, books in ((300, HELD_OUT), (1500, HELD_OUT), (10_000, HELD_OUT), (450_000, HELD_OUT[::5])):
        seconds = dict.fromkeys(METHODS, 0.0)
        for sample in (book.draw(events, 100) for book in books):
            for method in METHODS:
                started = time.process_time()
                fitted(sample, method, is_detailed=True)
                seconds[method] += (time.process_time() - started) / len(books)
        row(f"{events:,}", *seconds.values(), seconds["blend"] / seconds["cascade"])


STUDIES = {each.__name__: each for each in (accuracy, coverage, steadiness, demo, heavy_cell, speed)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--books", type=int, default=20, help="for each model and size")
    parser.add_argument("--events", type=int, nargs="+", default=[300, 1500, 10_000])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS, help="for the coverage")
    parser.add_argument("--demos", type=int, default=1, help="how many generated banks")
    parser.add_argument("--tuning", action="store_true", help="use the models that the blend was tuned on")
    parser.add_argument("--data", type=Path, help="the folder with the three real books")
    args = parser.parse_args()
    for name in args.only:
        STUDIES[name](args)


if __name__ == "__main__":
    main()
