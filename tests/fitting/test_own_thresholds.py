"""Losses collected above different thresholds: against SciPy, hand arithmetic and known models."""

import datetime as dt
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import opcap
from benchmarks.own_thresholds import END, HIGH, LOW, START, YEARLY, cut_book, errors
from opcap import FitError, InputError, LossSample
from opcap.aggregate.model import Model
from opcap.capital.movement import Snapshot, explain_movement
from opcap.config.settings import Settings
from opcap.fitting import refit
from opcap.fitting.blend.averaging import ladder_for
from opcap.fitting.blend.kinds import member_kinds
from opcap.fitting.blend.members import fit_members
from opcap.fitting.blend.settings import BlendSettings
from opcap.fitting.goodness import run_tests
from opcap.fitting.parts import FitSpecification
from opcap.fitting.preparation import observe
from opcap.fitting.search import CandidateFit
from opcap.fitting.settings import SeveritySettings
from opcap.forward.recent_rate import find_shift
from opcap.frequency import Poisson, select_frequency
from opcap.losses import LossSettings, build_book, read_extract, read_prices
from opcap.severity import Lognormal
from opcap.uncertainty.interval import _refitted_parts
from opcap_cli.main import main
from tests.support import saved

TRUTH = Lognormal(8, 2)
SAMPLE = cut_book(TRUTH, np.random.default_rng(1))


def extract(sample=SAMPLE):
    columns = {"date": sample.dates, "amount": sample.amounts, "threshold": sample.thresholds}
    return pd.DataFrame(columns).assign(event_id=[f"E{row}" for row in range(len(sample))])


def book_of(frame, prices=None, **stated):
    return build_book(read_extract(frame), prices, settings=LossSettings(**stated))


def notes_of(result):
    return {note.code: note for note in result.notes}


def likeliest_lognormal(log_terms, weights=1.0):
    def cost(at):
        return -np.sum(weights * log_terms(stats.lognorm(at[1], scale=np.exp(at[0]))))

    return optimize.minimize(cost, [8, 2], method="Nelder-Mead", options={"xatol": 1e-5})


def test_the_product_limit_estimate_by_hand():
    # Half of the four losses collected from 1 reach 10, so each of the two collected from 10 stands for two.
    amounts, own = [2, 3, 12, 15, 11, 20], [1, 1, 1, 1, 10, 10]
    sample = LossSample([START] * 6, amounts, START, END, thresholds=own)
    assert sample.product_limit.stands_for == pytest.approx([1, 1, 1, 1, 2, 2])
    assert sample.severity_weights == pytest.approx([2, 2, 1, 1, 1, 1])
    assert (sample.collection_threshold, len(sample.always_collected())) == (1, 4)
    with pytest.raises(FitError, match="cannot be joined"):
        observe(sample.take(np.array([0, 1, 4, 5])))
    with pytest.raises(InputError, match="below its collection threshold"):
        replace(sample, thresholds=[1, 5, 1, 1, 10, 10])


def test_the_command_gives_scipys_conditional_fit_and_the_count_that_matches(tmp_path, capsys):
    extract().to_csv(tmp_path / "losses.csv", index=False)
    main(["fit", str(tmp_path / "losses.csv"), "--home", str(tmp_path), "--family", "lognormal", "--json"])
    found = json.loads(capsys.readouterr().out)
    best = likeliest_lognormal(lambda law: law.logpdf(SAMPLE.amounts) - law.logsf(SAMPLE.thresholds))
    severity, law = found["model"]["severity"], stats.lognorm(best.x[1], scale=np.exp(best.x[0]))
    assert [severity["mu"], severity["sigma"], severity["lower"]] == pytest.approx([*best.x, LOW], rel=1e-3)
    assert found["severity"]["candidates"][0]["log_likelihood"] == pytest.approx(-best.fun, abs=0.01)
    count = np.sum(law.sf(LOW) / law.sf(SAMPLE.thresholds)) / SAMPLE.years
    assert Model.from_dict(found["model"]).frequency.yearly_mean == pytest.approx(count, rel=1e-3)
    assert (found["events"], found["highest_threshold"]) == (len(SAMPLE), HIGH)


def test_weights_and_rounding_enter_each_losss_own_likelihood():
    amounts, weights = SAMPLE.amounts.round(-3), np.resize([1.0, 3.0], len(SAMPLE))
    fitted = (
        FitSpecification(("lognormal",))
        .fit(observe(replace(SAMPLE, amounts=amounts, weights=weights)))
        .severity
    )
    lows, own = np.maximum(amounts - 500, SAMPLE.thresholds), SAMPLE.thresholds
    best = likeliest_lognormal(
        lambda law: np.log((law.sf(lows) - law.sf(amounts + 500)) / law.sf(own)), weights
    )
    assert fitted.values == pytest.approx(best.x, rel=2e-3)


@pytest.mark.parametrize("threshold", [12_000, 50_000])
def test_a_splices_likelihood_is_of_each_loss_given_its_threshold(threshold):
    seen, recipe = observe(SAMPLE), FitSpecification(("lognormal",))
    parts = recipe.fit(seen.up_to(threshold)), recipe.fit(seen.above(threshold))
    entry = CandidateFit("spliced", seen, parts, threshold)
    direct = entry.model().logpdf(SAMPLE.amounts) - np.log(entry.model().sf(SAMPLE.thresholds))
    assert entry.log_likelihood == pytest.approx(direct.sum(), abs=0.01)


def test_the_blends_members_have_the_conditional_likelihood_of_the_steps():
    ladder, settings = ladder_for(observe(SAMPLE)), BlendSettings(parameter_spread=100, tail_shape_spread=100)
    whole, tails = (
        fit_members([kind], [(ladder, settings)])[0]
        for kind in member_kinds(settings)
        if kind.name == "lognormal"
    )
    assert whole[0].severity.base.values == pytest.approx(
        FitSpecification(("lognormal",)).fit(ladder.observations).severity.values, rel=0.02
    )
    assert whole[0].log_likelihood == pytest.approx(ladder.log_likelihood(whole[0].severity))
    assert (HIGH in ladder.edges, whole[0].recorded) == (True, pytest.approx(len(SAMPLE)))
    # A tail has the steps below it free, so it gains a little on the right family, and never loses.
    assert all(0 <= tail.log_likelihood - whole[0].log_likelihood < 10 for tail in tails)


def test_the_fit_is_unbiased_and_tighter_than_with_the_highest_threshold():
    books = [cut_book(TRUTH, np.random.default_rng(seed)) for seed in range(60)]
    own = np.array([errors(TRUTH, each, LOW, is_blend=False) for each in books])
    highest = np.array([errors(TRUTH, each.always_collected(), HIGH, is_blend=False) for each in books])
    assert np.all(np.abs(own.mean(axis=0)) < 2.5 * own.std(axis=0) / np.sqrt(len(books)))
    assert own[:, 0].std() < 0.85 * highest[:, 0].std()


def test_the_tests_pass_the_right_family_and_reject_a_wrong_one():
    def p_value(family, seed):
        part = FitSpecification((family,)).fit(observe(cut_book(TRUTH, np.random.default_rng(seed))))
        return run_tests(part, SeveritySettings(), 0).ad_p

    assert stats.kstest([p_value("lognormal", seed) for seed in range(30)], "uniform").pvalue > 0.05
    assert p_value("gamma", 0) < 0.01


def test_the_bootstrap_has_the_spread_of_the_observed_information():
    part = FitSpecification(("lognormal",)).fit(observe(SAMPLE))
    sigmas = [each.base.sigma for each in _refitted_parts(part, 200, np.random.default_rng(0))]

    def terms(mu, sigma):
        law = stats.lognorm(sigma, scale=np.exp(mu))
        return law.logpdf(SAMPLE.amounts) - law.logsf(SAMPLE.thresholds)

    at = np.array(part.severity.values)
    scores = np.array([terms(*at + step) - terms(*at - step) for step in 1e-4 * np.eye(2)]) / 2e-4
    assert np.std(sigmas) == pytest.approx(np.linalg.inv(scores @ scores.T)[1, 1] ** 0.5, rel=0.2)


def test_a_cut_in_the_threshold_is_no_rise_in_the_rate():
    found = select_frequency(SAMPLE)
    assert (found.chosen.family, notes_of(found)) == ("poisson", {})
    assert found.chosen.yearly_mean == pytest.approx(YEARLY, rel=0.05)
    unconditioned = replace(SAMPLE, thresholds=None)
    assert "count_trend" in notes_of(select_frequency(unconditioned))
    assert (find_shift(SAMPLE), find_shift(unconditioned).since.year) == (None, 2020)


def test_thresholds_come_from_the_column_or_the_settings_and_follow_prices(tmp_path):
    rules = [{"amount": HIGH}, {"amount": LOW, "from": "2020-01-01"}]
    stated = book_of(extract().drop(columns="threshold"), thresholds=rules).sample()
    assert np.array_equal(np.sort(stated.thresholds), np.sort(SAMPLE.thresholds))
    assert set(book_of(extract(), threshold=10_000).sample().thresholds) == {10_000, HIGH}
    assert book_of(extract(), threshold=30_000).sample().thresholds is None

    months = pd.period_range("2015-01", "2024-12", freq="M")
    index = pd.DataFrame({"month": months.astype(str), "index": 100 * 1.002 ** np.arange(120)})
    prices = read_prices(saved(index, tmp_path / "cpi.csv"))
    levels = np.unique(book_of(extract(), prices).sample().thresholds)
    assert levels == pytest.approx([LOW * 1.002**59, HIGH * 1.002**119])


def test_doubtful_thresholds_are_named():
    frame = extract().sort_values("date", ignore_index=True)
    frame.loc[0, "amount"], frame.loc[frame["amount"].nlargest(2).index[1], "threshold"] = 100, np.nan
    frame.loc[frame["amount"].idxmax(), "threshold"] = 1e6
    book = book_of(frame)
    levels = {code: note.level for code, note in notes_of(book).items() if note.level != "info"}
    assert levels == dict.fromkeys(
        ["under_own_threshold", "threshold_unknown", "threshold_lowered"], "warning"
    )
    assert (len(book.sample()), book.sample().highest_threshold) == (len(frame) - 1, HIGH)

    just_cut = book_of(extract(), as_of="2020-01-20")
    assert (just_cut.collection_threshold, just_cut.sample().thresholds) == (HIGH, None)
    assert "Too few losses were collected from 5,000" in notes_of(just_cut)["threshold_raised"].text


def test_a_cell_stands_above_its_own_threshold():
    frame = extract().assign(business_line=np.where(SAMPLE.thresholds == LOW, "Retail", "Trading"))
    cells = {
        cell.business_line: each.collection_threshold for cell, each in book_of(frame).cell_samples().items()
    }
    assert sorted(cells.values()) == [LOW, HIGH]


def test_a_move_is_put_down_to_the_thresholds_only_when_their_setting_changed():
    def snapshot(**stated):
        settings = Settings.model_validate({"severity": {"family": "lognormal"}, **stated})
        book = build_book(read_extract(extract()), settings=settings)
        return Snapshot(book, refit(Model(Poisson(1, periods_per_year=12), TRUTH), book.sample()), settings)

    now = snapshot()
    for before, cause in (
        (snapshot(differing_thresholds="highest"), "model_or_settings"),
        (snapshot(as_of=dt.date(2024, 6, 30)), "new_events"),
    ):
        movement = explain_movement(before, now)
        assert {part.cause: part.change for part in movement.parts if part.change} == {cause: movement.change}
        assert len(movement.changed_settings) == (cause == "model_or_settings")


@pytest.mark.slow
def test_a_whole_assessment(tmp_path):
    quick = {"simulations": 10_000, "workers": 1, "uncertainty": {"backtest_years": 2}}
    result = opcap.assess(extract(), studies=["ledger", "uncertainty"], **quick)
    notes, details = notes_of(result), result.to_dict()
    assert result.model.frequency.yearly_mean == pytest.approx(YEARLY, rel=0.05)
    assert result.model.severity.support()[0] == pytest.approx(LOW)
    assert "cover all losses of 5,000 or more" in notes["own_thresholds"].text
    assert not {"count_trend", "backtest_failed", "blend_rejected"} & set(notes)
    assert details["ledger"]["reconciliation"]["to_model"]["difference"] == 0
    assert details["ledger"]["reconciliation"]["to_model"]["end"] == pytest.approx(
        SAMPLE.amounts.sum(), abs=0.01
    )
    assert result.what_if(add=20 * SAMPLE.amounts.max(), drop="E0").change > 0
    assert (
        "conditioned on its own collection threshold" in result.report(tmp_path / "report.html").read_text()
    )
