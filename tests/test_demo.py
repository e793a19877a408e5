import numpy as np
import pytest
from scipy import stats

from opcap.losses.demo import BANK_MODEL, generate_book


@pytest.fixture(scope="module")
def book():
    return generate_book()


def test_the_model_is_the_reference_bank(reference_cases):
    assert reference_cases["bank"]["model"] == BANK_MODEL


def test_the_book_has_the_stated_size_and_most_cells_are_thin_or_empty(book):
    extract, _ = book
    assert len(extract) == 456_154
    assert (extract["date"].max() - extract["date"].min()).days / 365.25 == pytest.approx(8.5, abs=0.01)
    sizes = extract.groupby(["business_line", "event_type"], observed=False).size()
    assert len(sizes) == 56
    assert (sizes < 1000).sum() > 40


def test_only_in_the_last_months_prices_do_the_amounts_follow_the_model(book):
    extract, prices = book
    index = extract["date"].dt.strftime("%Y-%m").map(prices.set_index("month")["index"])
    mixture = BANK_MODEL["severity"]

    def cdf(x):
        pairs = zip(mixture["weights"], mixture["components"], strict=True)
        return sum(weight * stats.norm.cdf(np.log(x), part["mu"], part["sigma"]) for weight, part in pairs)

    assert stats.kstest(extract["amount"] * prices["index"].iloc[-1] / index, cdf).pvalue > 0.01
    assert stats.kstest(extract["amount"], cdf).pvalue < 1e-9


def test_weekly_counts_are_as_dispersed_as_the_models(book):
    weekly = book[0].groupby(book[0]["date"].dt.to_period("W")).size().iloc[1:-1]
    assert weekly.var() / weekly.mean() == pytest.approx(1 / BANK_MODEL["frequency"]["p"], rel=0.25)
