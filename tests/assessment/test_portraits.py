"""The histograms, yearly losses and largest losses of each cell, line, type and legal entity."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import opcap
from opcap.frequency import frequency_from_dict
from opcap.frequency.dispersion import moments_of, observed_moments
from opcap.losses.summaries import summarise

MEANS = {"A": 8, "B": 11}


@pytest.fixture(scope="module")
def frame():
    """Lognormal losses, twenty times as large in line B as in line A."""
    rng, size = np.random.default_rng(4), 2400
    lines = rng.choice(["A", "B"], size, p=[0.7, 0.3])
    return pd.DataFrame(
        {
            "event_id": [f"E{number}" for number in range(size)],
            "date": np.sort(rng.choice(pd.date_range("2018-01-01", "2023-12-31"), size)),
            "amount": rng.lognormal([MEANS[line] for line in lines], 0.6).round(2),
            "business_line": lines,
            "event_type": rng.choice(["X", "Y"], size),
            "legal_entity": rng.choice(["North", "South"], size),
        }
    )


@pytest.fixture(scope="module")
def portraits(frame):
    only = {"method": "cascade", "families": ["lognormal"], "order": "strict"}
    result = opcap.assess(frame, studies=["each_cell"], simulations=20000, workers=1, severity=only)
    return result.to_dict()["each_cell"]


def test_a_types_histogram_follows_the_mixture_of_its_lines(portraits, frame):
    found, own = portraits["event_types"][0]["histograms"], frame[frame["event_type"] == "X"]
    laws = {line: stats.lognorm(0.6, scale=np.exp(mean)) for line, mean in MEANS.items()}
    true = 0.7 * np.diff(laws["A"].cdf(found["edges"])) + 0.3 * np.diff(laws["B"].cdf(found["edges"]))
    assert found["observed_shares"] == pytest.approx(
        np.histogram(own["amount"], found["edges"])[0] / len(own)
    )
    assert found["fitted_shares"] == pytest.approx(true, abs=0.02)
    counts = found["counts"]
    weekly = stats.poisson(len(own) / 313).pmf(counts["lowest"])
    assert counts["expected"][found["family"]] == pytest.approx(313 * weekly, abs=5)


def test_a_cells_yearly_loss_is_that_of_plain_simulation(portraits, frame):
    curve, rng = portraits["cells"][-1]["yearly_loss"], np.random.default_rng(0)
    logs = np.log(frame.query("business_line == 'B' and event_type == 'Y'")["amount"])
    counts = rng.poisson(len(logs) / 6, 20_000)
    years = np.add.reduceat(rng.lognormal(logs.mean(), logs.std(), counts.sum()), np.cumsum(counts) - counts)
    assert curve["amounts"][:20] == pytest.approx(np.quantile(years, curve["levels"][:20]), rel=0.03)


def test_each_part_lists_its_own_largest_losses(portraits, frame):
    for part, query in (
        (portraits["cells"][0], "business_line == 'A' and event_type == 'X'"),
        (portraits["business_lines"][0], "business_line == 'A'"),
        (portraits["legal_entities"][1], "legal_entity == 'South'"),
    ):
        expected = frame.query(query).nlargest(5, "amount")
        assert [(loss["event_id"], loss["date"], loss["row"]) for loss in part["largest_losses"]] == [
            (loss.event_id, str(loss.date.date()), loss.Index + 2) for loss in expected.itertuples()
        ]


@pytest.mark.parametrize(
    ("stated", "law"),
    [
        ({"family": "geometric", "p": 0.2}, stats.nbinom(1, 0.2)),
        ({"family": "binomial", "n": 12, "p": 0.7}, stats.binom(12, 0.7)),
    ],
)
def test_the_four_moments_of_counts_agree_with_scipy(stated, law):
    mean, variance, skewness, excess = law.stats("mvsk")
    found = moments_of(frequency_from_dict(stated))
    assert list(vars(found).values()) == pytest.approx([mean, variance, skewness, excess + 3])
    counts = law.rvs(200, 1)
    assert observed_moments(counts).kurtosis == pytest.approx(stats.kurtosis(counts, fisher=False))


def test_the_mode_and_the_interval_of_the_mean_agree_with_scipy():
    values = np.array([3.0, 0, 7, 7, 3, 12, 1])
    found = summarise(values)
    assert found.mode == stats.mode(values).mode == 3
    assert found.mean_interval == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
    assert summarise(np.array([1.0, 2])).mode is None and summarise(np.array([1.0])).mean_interval is None
