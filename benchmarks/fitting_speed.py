"""The whole selection on the demo book, against SciPy's generic fit of four families and a tenfold book."""

import time
import warnings
from collections.abc import Callable

from scipy import stats

from opcap.core.sample import LossSample
from opcap.fitting import fit_model
from opcap.losses.demo import BANK_EVENTS, FIRST_DAY, LAST_DAY, generate_book
from opcap.uncertainty import assess_uncertainty


def demo_sample(events: int) -> LossSample:
    extract, prices = generate_book(events)
    dates, booked = extract["date"].to_numpy().astype("datetime64[D]"), extract["amount"].to_numpy()
    index = prices["index"].to_numpy()
    amounts = (
        booked
        * index[-1]
        / index[(dates.astype("datetime64[M]") - FIRST_DAY.astype("datetime64[M]")).astype(int)]
    )
    return LossSample(dates, amounts, FIRST_DAY.item(), LAST_DAY.item(), amounts.min(), booked_amounts=booked)


def seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def scipy_fits(sample: LossSample) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for family in (stats.lognorm, stats.fisk, stats.burr12, stats.betaprime):
            family.fit(sample.amounts, floc=0)


def main() -> None:
    sample, tenfold = demo_sample(BANK_EVENTS), demo_sample(10 * BANK_EVENTS)
    selection = seconds(lambda: fit_model(sample))
    fit = fit_model(sample)
    rows = {
        f"Whole selection, {len(sample):,} events": selection,
        f"Whole selection, {len(tenfold):,} events": seconds(lambda: fit_model(tenfold)),
        "SciPy's fit of lognormal, log-logistic, Burr and beta prime": seconds(lambda: scipy_fits(sample)),
        "Interval, sensitivities and backtest": seconds(lambda: assess_uncertainty(sample, fit)),
    }
    print("| Work | CPU seconds | ÷ the first row |\n|---|--:|--:|")
    for title, taken in rows.items():
        print(f"| {title} | {taken:.1f} | {taken / selection:.1f} |")


if __name__ == "__main__":
    main()
