"""Over-dispersion, shares and portraits of the cells, and the unexpected loss as the figure of record."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import opcap
from opcap.report.summary import Headline, measure_rows
from tests.support import losses

PINNED = {
    "severity": {"method": "cascade", "families": ["lognormal"], "order": "strict"},
    "simulations": 20000,
    "cell_models": "separate",
}


def assessed(frame, studies, **settings):
    return opcap.assess(frame, settings=opcap.Settings(**PINNED | settings), studies=studies)


@pytest.fixture(scope="module")
def frame():
    """Line A's weekly count is negative binomial with r = 0.5 and mean 4, line B's Poisson with mean 2."""
    rng, parts = np.random.default_rng(5), []
    for line, counts in (("A", rng.negative_binomial(0.5, 1 / 9, 313)), ("B", rng.poisson(2, 313))):
        counts[[0, -1]] += 1
        dates = np.datetime64("2018-01-01") + 7 * np.repeat(np.arange(313), counts)
        dates[-1] += 6
        amounts = rng.lognormal(9, 0.7, len(dates)).round(2)
        kinds = rng.choice(["X", "Y"], len(dates))
        parts.append(
            pd.DataFrame({"date": dates, "amount": amounts, "business_line": line, "event_type": kinds})
        )
    return pd.concat(parts, ignore_index=True)


@pytest.fixture(scope="module")
def result(frame):
    studies = ["dispersion", "shares", "each_cell"]
    return assessed(frame, studies, period="week", capital={"mitigation_budget": 1e6})


def test_a_lines_capital_under_each_law_is_that_of_plain_simulation(result, frame):
    line = result.to_dict()["dispersion"]["by_business_line"][0]
    own = frame[frame["business_line"] == "A"]
    weekly = np.bincount((own["date"] - own["date"].min()).dt.days // 7)
    assert (line["name"], line["mean"], line["variance"]) == (
        "A",
        weekly.mean(),
        pytest.approx(weekly.var(ddof=1)),
    )
    rng, logs, weeks = np.random.default_rng(0), np.log(own["amount"]), 365.25 / 7
    poisson, _, polya = line["laws"]
    for law, counts in (
        (poisson, rng.poisson(weekly.mean() * weeks, 30_000)),
        (polya, rng.negative_binomial(polya["model"]["r"] * weeks, polya["model"]["p"], 30_000)),
    ):
        drawn = rng.lognormal(logs.mean(), logs.std(), counts.sum())
        years = np.add.reduceat(drawn, np.cumsum(counts) - counts)
        assert law["capital_at_risk"] == pytest.approx(np.quantile(years, 0.999), rel=0.025)
        assert law["expected_loss"] == pytest.approx(years.mean(), rel=0.01)
    assert polya["capital_change"] == pytest.approx(polya["capital_at_risk"] / poisson["capital_at_risk"] - 1)
    assert polya["unexpected_loss_change"] > 1


@pytest.mark.parametrize("table", ["by_cell", "by_business_line", "by_event_type"])
def test_the_shares_add_up_and_the_budget_follows_the_expected_loss(result, table):
    shares = result.to_dict()["shares"]
    rows = pd.DataFrame(shares[table])
    assert rows[
        ["capital_at_risk", "risk_appetite", "expected_loss", "unexpected_loss"]
    ].sum().tolist() == pytest.approx([1] * 4)
    assert rows["mitigation_budget"].tolist() == pytest.approx((1e6 * rows["expected_loss"]).tolist())
    assert shares["tolerance_to_capacity"] == pytest.approx(1 - result.risk_appetite / result.capital_at_risk)


def test_a_cells_portrait_is_of_its_own_losses_and_model(result, frame):
    cell = result.to_dict()["each_cell"]["cells"][-1]
    own = frame.query("business_line == 'B' and event_type == 'Y'")
    assert [cell[key] for key in ("total", "median", "largest")] == pytest.approx(
        own["amount"].agg(["sum", "median", "max"]).tolist()
    )
    assert (
        dict(zip(cell["years"], cell["counts"], strict=True))
        == own.groupby(own["date"].dt.year).size().to_dict()
    )
    fits = {
        (each["business_line"], each["event_type"]): each["fit"]
        for each in result._document["details"]["cell_fits"]
    }
    model = fits["B", "Y"]["model"]["severity"]
    law = stats.lognorm(model["sigma"], scale=np.exp(model["mu"]))
    assert cell["fitted"] == pytest.approx(
        law.isf(law.sf(model.get("lower", 0)) * np.array(cell["survival"]))
    )
    assert result.plot("b_y_qq_plot").axes[0].get_title("left") == "Q–Q plot"


def test_pinning_polya_gives_a_negative_binomial_with_any_r(frame):
    law = assessed(frame, [], frequency={"family": "polya", "whole_r": True}).model.frequency
    assert law.family == "negative_binomial" and not float(law.r).is_integer()


def test_the_unexpected_loss_can_be_the_figure_of_record(result, frame):
    net = assessed(frame, [], period="week", capital={"measure": "unexpected_loss"})
    entity, headline = net.to_dict()["entity"], Headline.of(net._document)
    assert entity["figure_of_record"] == pytest.approx(result.capital_at_risk - result.expected_loss)
    assert (
        entity["capital_at_risk"] == result.capital_at_risk == result.to_dict()["entity"]["figure_of_record"]
    )
    assert (headline.title, headline.capital) == ("Unexpected loss", headline.unexpected_loss)
    assert measure_rows(net._document)[0][1] == headline.unexpected_loss


def test_with_an_infinite_mean_the_capital_at_risk_stays_the_figure_of_record_and_a_warning_says_so():
    heavy = losses(400)[["date"]].assign(amount=1e4 * np.random.default_rng(0).pareto(0.5, 400))
    net = assessed(
        heavy, ["dispersion", "shares"], severity={"family": "pareto"}, capital={"measure": "unexpected_loss"}
    )
    document = net.to_dict()
    assert document["entity"]["figure_of_record"] == net.capital_at_risk
    assert any("stands in its place" in text for text in net.warnings)
    assert document["shares"]["by_cell"][0]["expected_loss"] is None
    assert document["dispersion"]["entity"]["laws"][0]["unexpected_loss"] is None
