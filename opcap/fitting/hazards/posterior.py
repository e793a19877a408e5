"""The posterior of several hazard curves at once, by Newton's method and Laplace's approximation.

With y = ln(amount ÷ origin), the hazard h(y) is the rate at which the losses thin out: P(Y > y) = exp(−∫h).
A Pareto tail has the constant hazard 1/ξ. On each step k of y, curve c has

    ln h_ck = mean_k + Σ_j basis_kj · (a·u_j + b·v_cj) + τ·e_k

The coefficients u, v and e are standard normal. All curves share u, and e, which takes up heaps of round
amounts. The likelihood is that of Poisson counts, with the length of y that the losses spend on a step as its
exposure. So the log posterior is concave, and a curve needs no least number of losses.
"""

from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from opcap.core.arrays import Floats
from opcap.core.parallel import generator

Singles = NDArray[np.float32]

#: The length of a step in y, and their number. The last hazard holds for ever.
STEP, STEPS = 0.2, 100
#: τ: the standard deviation of the shared roughness of one step.
_ROUGHNESS = 0.1
#: However many losses a curve has on a step, its log hazard there is known no better than this.
_MISFIT = 0.08
_MOST_ITERATIONS = 60
DRAWS = 256


@cache
def prior() -> tuple[Floats, Floats]:
    """The mean and the basis: the principal components of the log hazards of many random severities."""
    table = np.loadtxt(
        resources.files(__package__).joinpath("prior.csv").read_text().splitlines(), delimiter=","
    )
    return table[:, 0], table[:, 1:]


@dataclass(frozen=True, eq=False)
class StepCounts:
    """For each curve (rows) and each step that any loss reaches (columns)."""

    #: The losses that end on the step, and the length of it that all the losses cover.
    counts: Floats
    exposures: Floats

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.counts[rows], self.exposures[rows])


@dataclass(frozen=True, eq=False)
class HazardPosterior:
    """A normal law around the mode. Given the shared coefficients, each curve's own are independent."""

    #: The log hazards at the mode, by curve and step.
    log_hazards: Floats
    #: The log of the marginal likelihood, up to a constant that depends on the losses alone.
    log_evidence: float
    #: The log hazards move by these matrices times standard normal vectors: the shared one, and their own.
    shared_factors: Floats
    own_factors: Floats

    def draws(self) -> Singles:
        """Log hazards by curve, draw and step. With fixed random numbers they move smoothly."""
        shared = _normals("shared", STEPS + prior()[1].shape[1])[:, : self.shared_factors.shape[1]]
        own = np.array([_normals(at, self.own_factors.shape[1]) for at in range(len(self.log_hazards))])
        drawn = shared @ self.shared_factors.astype(np.float32)
        drawn += own @ self.own_factors.astype(np.float32)
        drawn += self.log_hazards.astype(np.float32)[:, None]
        return drawn


def fit_hazards(steps: StepCounts, mean: Floats, shared_scale: float, own_scale: float) -> HazardPosterior:
    """`mean` is the prior mean, for all curves or for each; the two scales are a and b."""
    basis, (curves, reached) = prior()[1], steps.counts.shape
    own_design = own_scale * basis
    shared_design = np.hstack([shared_scale * basis, _ROUGHNESS * np.eye(STEPS, reached)])
    own_seen, shared_seen, start = own_design[:reached], shared_design[:reached], mean[..., :reached]
    weights = 1 / (1 + _MISFIT**2 * steps.exposures)
    counts, exposures = weights * steps.counts, weights * steps.exposures

    def log_posterior(shared: Floats, own: Floats) -> tuple[float, Floats]:
        """With the number of losses that the curves expect on each step."""
        logs = start + shared_seen @ shared + own @ own_seen.T
        expected = exposures * np.exp(np.minimum(logs, 30))
        return float(np.sum(counts * logs - expected) - (shared @ shared + np.sum(own**2)) / 2), expected

    shared, own = np.zeros(shared_design.shape[1]), np.zeros((curves, basis.shape[1]))
    value, expected = log_posterior(shared, own)
    for _ in range(_MOST_ITERATIONS):
        # The Hessian is a block for each curve and a border for what they share, so each block is eliminated.
        weighted = own_seen.T * expected[:, None]
        blocks, border = weighted @ own_seen + np.eye(basis.shape[1]), weighted @ shared_seen
        inverses = np.linalg.inv(blocks)
        coupling = inverses @ border
        reduced = (shared_seen.T * expected.sum(axis=0)) @ shared_seen + np.eye(len(shared))
        reduced -= np.tensordot(border, coupling, ([0, 1], [0, 1]))
        residuals = counts - expected
        own_slope, shared_slope = residuals @ own_seen - own, residuals.sum(axis=0) @ shared_seen - shared
        shared_step = np.linalg.solve(reduced, shared_slope - np.tensordot(own_slope, coupling, 2))
        own_step = (inverses @ own_slope[..., None])[..., 0] - coupling @ shared_step
        if (gain := shared_step @ shared_slope + np.sum(own_step * own_slope)) < 1e-16:
            break
        for length in 0.5 ** np.arange(30):
            trial = shared + length * shared_step, own + length * own_step
            if (found := log_posterior(*trial))[0] >= value or gain < 1e-6:
                break
        (shared, own), (value, expected) = trial, found

    # Any square root of a covariance would do. Cholesky's changes smoothly with it.
    shared_root = np.linalg.cholesky(np.linalg.inv(reduced)).T
    own_roots = np.linalg.cholesky(inverses).transpose(0, 2, 1)
    return HazardPosterior(
        log_hazards=mean + shared_design @ shared + own @ own_design.T,
        log_evidence=value - (np.linalg.slogdet(blocks)[1].sum() + np.linalg.slogdet(reduced)[1]) / 2,
        shared_factors=shared_root @ (shared_design.T - coupling.transpose(0, 2, 1) @ own_design.T),
        own_factors=own_roots @ own_design.T,
    )


@cache
def _normals(purpose: object, size: int) -> Singles:
    """A Latin hypercube of normal scores, with each draw followed by its opposite."""
    rng, half = generator(0, "hazard curves", purpose), DRAWS // 2
    scores = special.ndtri(0.5 + (np.arange(half) + 0.5) / DRAWS)
    scores = rng.permuted(np.tile(scores / np.sqrt(np.mean(scores**2)), (size, 1)), axis=1).T
    scores *= rng.choice([-1, 1], scores.shape)
    return np.stack([scores, -scores], axis=1).reshape(DRAWS, size).astype(np.float32)
