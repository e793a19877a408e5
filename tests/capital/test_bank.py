"""The pieces of the model of the bank: reweighted severities, contributions and the hazard curves."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize

import opcap
from benchmarks.random_banks import TEN_CELL_BANK, THRESHOLD, hazard_prior, sample_of
from opcap.aggregate.engines import quantile_of
from opcap.capital.bank import BankModel
from opcap.capital.contributions import YearsAt
from opcap.capital.year import PartLoss, Stream, Year
from opcap.core.parallel import generator
from opcap.core.scope import Membership, Scope
from opcap.fitting import fit_model
from opcap.fitting.hazards.posterior import STEP, StepCounts, fit_hazards, prior
from opcap.fitting.hazards.shares import ShareEstimator
from opcap.frequency import NegativeBinomial, Poisson
from opcap.severity import Empirical, Exponential, Lognormal, Spliced, severity_from_dict
from opcap.severity.piecewise_pareto import PiecewisePareto
from opcap.severity.reweighted import Bands, Reweighted

WITH_ATOMS = Spliced(50, 0.3, Empirical([5, 10, 10, 40]), Lognormal(4, 1))


@pytest.mark.parametrize("base", [Lognormal(3, 1), WITH_ATOMS])
@pytest.mark.parametrize("weights", [[1, 3, 0.2, 5], [0, 1, 2, 0]])
def test_a_reweighted_severity_is_the_base_thinned_by_rank(base, weights):
    probabilities, rng = np.array([1, 0.6, 0.2, 0.01]), np.random.default_rng(1)
    own = severity_from_dict(Reweighted(Bands(base, probabilities), np.array(weights, float)).to_dict())
    ranks = rng.random(2_000_000)
    chances = np.array(weights)[np.searchsorted(-probabilities, -ranks) - 1] / max(weights)
    kept = base.isf(ranks[rng.random(len(ranks)) < chances])
    amounts = np.array([7, 10, 30, 60, 200])
    assert own.sf(amounts) == pytest.approx([np.mean(kept > each) for each in amounts], abs=2e-3)
    assert own.mean() == pytest.approx(kept.mean(), rel=0.01)
    assert own.partial_mean(9, 70) == pytest.approx(np.mean(kept * ((kept > 9) & (kept <= 70))), rel=0.01)
    for share in (0.5, 0.05):
        assert np.mean(kept > own.isf(share)) - 2e-3 < share < np.mean(kept >= own.isf(share)) + 2e-3
    assert own.atoms()[1].sum() == pytest.approx(np.isin(kept, [5, 10, 40]).mean(), abs=2e-3)


def test_a_piecewise_pareto_of_two_points_is_a_pareto_law():
    own = severity_from_dict(PiecewisePareto([10, 100], [1, 0.01]).to_dict())
    assert (own.sf(1e4), own.mean(), own.isf(0.25)) == pytest.approx((1e-6, 20, 20))
    assert PiecewisePareto([10, 100, 500], [1, 0.01, 0]).support() == (10, 500)


@pytest.mark.parametrize("count", [Poisson(8), NegativeBinomial(2, 0.2)])
def test_contributions_are_the_parts_means_in_simulated_years_of_that_cost(count):
    parts = [
        PartLoss(Scope(name), *each)
        for name, each in zip(
            "abc", [(6, Exponential(10)), (2, Lognormal(2, 1.2)), (0.3, Exponential(60))], strict=True
        )
    ]
    year = Year((Stream(count, tuple(parts[:2])), Stream(Poisson(0.3), (parts[2],))))
    amount, rng, years = quantile_of(year.models(), 0.99), np.random.default_rng(2), 1_000_000
    first = rng.binomial(total := count.sample_years(years, rng), 0.75)
    counts = first, total - first, rng.poisson(0.3, years)
    losses = np.array(
        [
            np.bincount(np.repeat(np.arange(years), each), part.severity.sample(each.sum(), rng), years)
            for each, part in zip(counts, parts, strict=True)
        ]
    )
    near = losses[:, np.abs(losses.sum(axis=0) / amount - 1) < 0.04]
    found = YearsAt(year, amount)
    assert [found.contribution(part) / amount for part in parts] == pytest.approx(
        near.sum(axis=1) / near.sum(), abs=0.015
    )


def test_the_stored_prior_is_the_one_that_its_script_gives():
    made, (mean, basis) = hazard_prior(), prior()
    assert made[:, 0] == pytest.approx(mean, abs=1e-4)
    assert made[:, 1:] @ made[:, 1:].T == pytest.approx(basis @ basis.T, abs=1e-3)


def test_newtons_mode_and_laplaces_evidence_agree_with_a_dense_calculation():
    (mean, basis), rng = prior(), np.random.default_rng(3)
    exposures = STEP * rng.integers(1, 60, (2, 6))
    counts, weights = rng.poisson(exposures).astype(float), (1 / (1 + 0.08**2 * exposures)).ravel()

    def dense(rho):
        own, shared = (scale**0.5 * basis[:6] for scale in (1 - rho, rho))
        design = np.hstack(
            [np.tile(shared, (2, 1)), np.tile(0.1 * np.eye(6), (2, 1)), np.kron(np.eye(2), own)]
        )

        def loss(at):
            logs = np.tile(mean[:6], 2) + design @ at
            expected = exposures.ravel() * np.exp(logs)
            return at @ at / 2 - weights @ (counts.ravel() * logs - expected), at - design.T @ (
                weights * (counts.ravel() - expected)
            )

        found = optimize.minimize(loss, np.zeros(design.shape[1]), jac=True, tol=1e-10)
        logs = np.tile(mean[:6], 2) + design @ found.x
        hessian = np.eye(design.shape[1]) + design.T @ (
            design * (weights * exposures.ravel() * np.exp(logs))[:, None]
        )
        return (
            logs,
            -found.fun - np.linalg.slogdet(hessian)[1] / 2,
            np.diag(design @ np.linalg.solve(hessian, design.T)),
        )

    for rho in (0.0, 0.85):
        fit, (logs, evidence, variances) = (
            fit_hazards(StepCounts(counts, exposures), mean, rho**0.5, (1 - rho) ** 0.5),
            dense(rho),
        )
        assert fit.log_hazards[:, :6].ravel() == pytest.approx(logs, abs=1e-5)
        assert fit.log_evidence == pytest.approx(evidence, abs=1e-5)
        assert fit.draws()[..., :6].var(axis=1).ravel() == pytest.approx(variances, rel=0.3)


def shares_of_the_largest(frame):
    found = ShareEstimator(sample_of(frame)).mean()
    return dict(zip(found.parts, found.shares[:, np.searchsorted(-found.probabilities, -1e-5)], strict=True))


def test_cells_that_are_alike_share_the_largest_losses_by_their_rates():
    frame = TEN_CELL_BANK.losses(generator(2, "alike"))
    frame["amount"] = np.random.default_rng(1).permutation(frame["amount"])
    rates = frame.groupby(["business_line", "event_type"]).size() / len(frame)
    assert (
        sum(abs(share - rates[part.labels[:2]]) for part, share in shares_of_the_largest(frame).items()) / 2
        < 0.1
    )


def test_legal_entities_share_a_cell_evenly_unless_their_losses_differ():
    frame = TEN_CELL_BANK.losses(generator(3, "entities"))
    frame["legal_entity"] = np.where(frame.index % 2, "A", "B")
    larger = frame.assign(
        amount=np.where(frame.index % 2, THRESHOLD * (frame["amount"] / THRESHOLD) ** 1.5, frame["amount"])
    )
    even, uneven = (
        sum(share for part, share in shares_of_the_largest(each).items() if part.legal_entity == "A")
        for each in (frame, larger)
    )
    assert even == pytest.approx(0.5, abs=0.07)
    assert uneven > 0.8


def test_a_part_collected_from_a_higher_threshold_keeps_its_true_rate():
    """Both parts have 4,000 losses of one law, and the second records only those above 30,000."""
    law = opcap.severity.truncate(Lognormal(9, 1.5), THRESHOLD)
    frame = TEN_CELL_BANK.losses(generator(4, "thresholds"))[:4000].assign(event_type="Loss")
    frames = [
        frame.assign(business_line=name, amount=law.sample(4000, generator(4, name)), start=start)
        for name, start in (("A", THRESHOLD), ("B", 3e4))
    ]
    recorded = pd.concat(frames).query("amount >= start")
    sample = sample_of(recorded)
    found = ShareEstimator(replace(sample, thresholds=recorded["start"].to_numpy())).mean()
    assert found.shares @ -np.diff(found.probabilities, append=0) == pytest.approx([0.5, 0.5], abs=0.02)
    assert found.shares[:, 0] == pytest.approx([0.5, 0.5], abs=0.03)


def test_an_event_that_is_spread_over_cells_belongs_to_each_by_its_amount():
    frame = TEN_CELL_BANK.losses(generator(5, "spread"))[:3].assign(
        business_line=["A", "B", "B"], event_type="Loss", legal_entity=None
    )
    membership = Membership.of(frame, np.array([0, 0, 1]), np.array([60.0, 40.0, 7.0]))
    assert membership.within(Scope("B")).tolist() == pytest.approx([0.4, 1])


def test_the_model_is_stored_and_read_back_and_fit_model_gives_either_method():
    sample, settings = TEN_CELL_BANK.sample(generator(6, "stored")), opcap.Settings(maximum_loss=1e9)
    fit = fit_model(sample, settings, method="blend")
    bank = BankModel.fit(fit.model, sample, settings)
    again, scope = BankModel.from_dict(bank.to_dict()), Scope("Trading and sales")
    assert (bank.method, "hazard curves" in [each.name for each in fit.severity.candidates]) == (
        "blend",
        True,
    )
    assert again.of(scope).to_dict() == bank.of(scope).to_dict()
    own = bank.of(scope).severity
    assert own.support()[1] <= 1e9
    area = integrate.quad(
        lambda y: float(own.sf(np.exp(y))) * np.exp(y), np.log(THRESHOLD), np.log(1e9), limit=500, epsrel=1e-4
    )[0]
    assert own.mean() == pytest.approx(THRESHOLD + area, rel=1e-3)
    assert fit_model(sample.take(slice(300)), settings).method == "cascade"
    with pytest.raises(opcap.InputError, match='"blend" or "cascade"'):
        fit_model(sample, method="best")
