from dataclasses import replace

import numpy as np
import pytest

from benchmarks.known_books import KnownBook
from opcap import severity as s
from opcap.aggregate import quantile
from opcap.core.parallel import in_sequence
from opcap.core.sample import Cell
from opcap.fitting import FitSettings, fit_model
from opcap.fitting.blend.averaging import fit_blend, ladder_for
from opcap.fitting.blend.settings import BlendSettings
from opcap.fitting.methods import fit_all_cells, fit_by_method, fit_challenger
from opcap.fitting.preparation import observe
from opcap.severity.registry import FAMILIES
from opcap.uncertainty import UncertaintySettings, assess_uncertainty
from tests.support import codes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

LOGNORMAL = KnownBook("lognormal", s.truncate(s.Lognormal(9, 1.8), 5000), 5000)


def pareto(shape):
    return KnownBook("Pareto", s.GeneralizedPareto(shape, 10_000, 5000), 5000)


def fitted(sample, is_detailed=False, **settings):
    return fit_by_method(sample, FitSettings(**settings), level=0.999, seed=0, is_detailed=is_detailed)


def far_quantile(sample, **priors):
    """The single loss that sets the capital of a book of ten years."""
    blend = fit_blend(ladder_for(observe(sample)), BlendSettings(**priors)).severity
    return float(blend.isf(0.01 / len(sample)))


@pytest.mark.parametrize(
    ("book", "name"),
    [
        (LOGNORMAL, "lognormal"),
        (KnownBook("Weibull", s.Weibull(0.45, 5000)), "Weibull"),
        (KnownBook("Burr", s.Burr(0.8, 2.2, 4000)), "Burr"),
        (
            KnownBook("two", s.Mixture([0.4, 0.6], [s.Lognormal(6, 1), s.Lognormal(7, 2.3)])),
            "lognormal + lognormal",
        ),
        (KnownBook("rounded", s.truncate(s.Lognormal(6.8, 1.7), 50), rounded_to=100), "lognormal"),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
def test_on_many_losses_it_becomes_the_right_model(book, name):
    sample = book.draw(200_000, 0)
    fit = fit_blend(ladder_for(observe(sample)), BlendSettings())
    assert fit.weighted[0][1].kind.name == name
    assert fit.severity.isf(5e-8) == pytest.approx(book.severity.isf(5e-8), rel=0.15)
    assert fit.severity.mean() == pytest.approx(book.severity.mean(), rel=0.03)


def test_a_splice_that_no_family_follows_is_left_to_the_tails():
    book = KnownBook("splice", s.Spliced(5e4, 0.08, s.Weibull(0.8, 9000), s.GeneralizedPareto(0.5, 9e4, 5e4)))
    fit = fit_blend(ladder_for(observe(book.draw(100_000, 0))), BlendSettings())
    assert all(member.step for _, member in fit.weighted)
    assert fit.severity.isf(1e-6) == pytest.approx(book.severity.isf(1e-6), rel=0.3)
    assert fit.severity.mean() == pytest.approx(book.severity.mean(), rel=0.03)


def test_neither_the_unit_nor_the_order_matters():
    sample = LOGNORMAL.draw(400, 0)
    scaled = replace(sample, amounts=sample.amounts[::-1] * 1e-6, collection_threshold=5e-3)
    assert far_quantile(scaled) == pytest.approx(1e-6 * far_quantile(sample), rel=1e-3)


def test_it_holds_still_as_ordinary_losses_come_and_go_and_moves_on_a_new_largest():
    pool = pareto(0.6).draw(700, 0)
    largest = np.argsort(pool.amounts)[-10:]
    others = np.setdiff1d(np.arange(700), largest)
    books = [pool.take(np.append(others[month * 5 :][:590], largest)) for month in range(16)]
    figures = np.array([far_quantile(book) for book in books])
    moves = np.abs(np.diff(np.log(figures)))
    assert np.median(moves) < 0.05 and moves.max() < 0.2
    shocked = replace(books[0], amounts=np.append(10 * pool.amounts.max(), books[0].amounts[1:]))
    assert far_quantile(shocked) > 1.2 * figures[0]


def test_there_is_no_step_as_the_tail_shape_passes_one():
    shares = (np.arange(3000) + 0.5) / 3000
    like, shapes = pareto(1).draw(3000, 0), np.arange(0.85, 1.36, 0.05)
    figures = [far_quantile(replace(like, amounts=pareto(shape).severity.isf(shares))) for shape in shapes]
    true_rises = np.diff(np.log([pareto(shape).severity.isf(0.01 / 3000) for shape in shapes]))
    assert np.diff(np.log(figures)) == pytest.approx(true_rises, rel=0.5)


def test_a_very_heavy_tail_has_an_infinite_mean_until_a_maximum_is_set():
    sample = pareto(1.5).draw(5000, 0)
    fit, maximum = fitted(sample), 2 * sample.amounts.max()
    assert fit.model.severity.mean() == np.inf and "infinite_mean" in codes(fit)
    capped = fitted(sample, maximum_loss=maximum).model.severity
    exact = s.truncate(pareto(1.5).severity, upper=maximum)
    assert capped.support() == (5000, maximum)
    assert capped.mean() == pytest.approx(exact.mean(), rel=0.5)


def test_weights_undo_a_biased_sample():
    sample = LOGNORMAL.draw(60_000, 0)
    chance = np.where(sample.amounts > 30_000, 1.0, 0.25)
    is_kept = np.random.default_rng(0).random(len(sample)) < chance
    biased = sample.take(is_kept)
    weighted = fitted(replace(biased, weights=1 / chance[is_kept])).model.severity
    assert weighted.ppf([0.5, 0.99]) == pytest.approx(LOGNORMAL.severity.ppf([0.5, 0.99]), rel=0.05)


def test_ground_up_recovers_the_unrecorded_losses():
    sample, whole = LOGNORMAL.draw(30_000, 0), s.Lognormal(9, 1.8)
    fit = fitted(sample, ground_up=True)
    assert fit.share_recorded == pytest.approx(whole.sf(5000), rel=0.05)
    assert fit.model.frequency.yearly_mean == pytest.approx(3000 / fit.share_recorded, rel=0.01)
    assert fit.model.severity.ppf(0.2) == pytest.approx(whole.ppf(0.2), rel=0.2)


def test_the_prior_moves_a_thin_book_and_hardly_a_large_one():
    def pull(events):
        sample = pareto(0.6).draw(events, 0)
        return far_quantile(sample, tail_shape=0.9) / far_quantile(sample, tail_shape=0.3)

    assert pull(100) > 2 and 1 <= pull(200_000) < 1.1


def test_a_validator_sees_members_tests_and_priors():
    sample = LOGNORMAL.draw(400, 0)
    severity = fitted(sample, is_detailed=True).severity
    own, *members = severity.candidates
    assert own.passed and sum(each.weight for each in members) == pytest.approx(1)
    average = np.exp(sum(each.weight * np.log(each.capital) for each in members))
    assert own.capital == pytest.approx(average, rel=0.1)
    free = fitted(sample, severity={"blend": {"tail_shape_spread": 100}}).severity.candidates[0]
    assert severity.priors[0].capital == free.capital != own.capital


def test_a_blend_that_cannot_follow_the_losses_is_rejected():
    sample = KnownBook("two", s.Mixture([0.5, 0.5], [s.Lognormal(5, 0.3), s.Lognormal(10, 0.3)])).draw(
        2000, 0
    )
    only_lognormal = dict.fromkeys(("power_weight", "light_weight", "mixture_weight", "threshold_weight"), 0)
    assert "blend_rejected" in codes(fitted(sample, severity={"blend": only_lognormal}))
    assert "blend_rejected" not in codes(fitted(sample))


def test_pins_and_fit_model_keep_the_cascade_and_the_challenger_is_the_other():
    sample, pinned = LOGNORMAL.draw(150, 0), FitSettings(severity={"family": "weibull"})
    assert fit_by_method(sample, pinned, level=0.999, seed=0).model == fit_model(sample, pinned).model
    assert (
        fit_challenger(sample, FitSettings(), "blend", level=0.999, seed=0).model == fit_model(sample).model
    )
    assert fit_challenger(sample, pinned, "cascade", level=0.999, seed=0).model == fitted(sample).model


def test_what_the_blend_cannot_do_is_said():
    sample = LOGNORMAL.draw(90, 0)
    few = fitted(replace(sample, amounts=np.resize([5000.0, 7000, 9000], 90)))
    assert few.method == "cascade" and "no_blend" in codes(few)
    assert "cascade_settings_unused" in codes(fitted(sample, severity={"families": ["gamma"]}))


def test_the_interval_spans_the_choice_of_model():
    sample, options = pareto(0.6).draw(600, 0), UncertaintySettings(backtest_years=1)
    result = assess_uncertainty(sample, fitted(sample, is_detailed=True), options=options)
    interval, models = result.interval, result.model_range
    assert interval.includes_model_choice and interval.failed == 0
    assert interval.lower < min(quantile(pareto(0.6).model(600), 0.999), 1.1 * models.low)
    assert interval.upper > max(quantile(pareto(0.6).model(600), 0.999), models.high)
    assert result.backtest.severity == "blend" and result.sensitivities[-1].change > 0


def test_alike_cells_borrow_and_a_heavier_one_keeps_its_own_tail():
    cells = {Cell("alike", str(size)): LOGNORMAL.draw(size, 1) for size in (12, 40, 80, 170, 400, 30_000)}
    heavy = pareto(0.9)
    cells |= {Cell("heavy", ""): heavy.draw(1500, 1), Cell("pinned", "x"): LOGNORMAL.draw(60, 1)}
    joined = {
        key: np.concatenate([getattr(each, key) for each in cells.values()]) for key in ("dates", "amounts")
    }
    settings = FitSettings(cells=[{"business_line": "pinned", "event_type": "x", "family": "weibull"}])
    entity = replace(cells["heavy", ""], **joined)
    fits = fit_all_cells(entity, cells, settings, level=0.999, seed=0, mapper=in_sequence)
    whole = fitted(entity).model.severity
    for size in ("40", "80", "170"):
        assert fits["alike", size].severity.credibility < 0.3
        assert fits["alike", size].model.severity.isf(1e-4) == pytest.approx(whole.isf(1e-4), rel=0.25)
    own = fitted(cells["heavy", ""]).severity.candidates[0].capital
    assert fits["heavy", ""].severity.credibility > 0.99
    assert 0.5 < fits["heavy", ""].severity.candidates[0].capital / own < 2
    assert [fits[cell].model.severity.family for cell in (("alike", "12"), ("pinned", "x"))] == [
        "empirical",
        "weibull",
    ]


def test_a_family_that_is_only_registered_is_a_member_of_the_blend(monkeypatch):
    """The Fréchet law: F = exp(−(x/scale)^−shape)."""

    class Frechet(s.Weibull):
        family, title = "frechet", "Fréchet"
        log_density = staticmethod(
            lambda x, values: s.Weibull.log_density(1 / x, (values[0], 1 / values[1])) - 2 * np.log(x)
        )
        below = staticmethod(lambda x, values: np.exp(-((x / values[1]) ** -values[0])))
        above = staticmethod(lambda x, values: -np.expm1(-((x / values[1]) ** -values[0])))

        def _ppf(self, p):
            return self.scale * np.abs(np.log(p)) ** (-1 / self.shape)

        def _isf(self, q):
            return self.scale * (-np.log1p(-q)) ** (-1 / self.shape)

    monkeypatch.setitem(FAMILIES, "frechet", Frechet)
    sample = KnownBook("Fréchet", Frechet(1.5, 1e4)).draw(1400, 1)
    weight, heaviest = fit_blend(ladder_for(observe(sample)), BlendSettings()).weighted[0]
    assert (heaviest.kind.families, weight > 0.1) == (("frechet",), True)
    assert heaviest.tail_shape == pytest.approx(1 / 1.5, rel=0.08)
