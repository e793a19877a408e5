"""Severity distributions: the size of one loss."""

from opcap.severity.base import Severity
from opcap.severity.blend import Blend
from opcap.severity.empirical import Empirical
from opcap.severity.families.beta_prime import BetaPrime
from opcap.severity.families.burr import Burr
from opcap.severity.families.dagum import Dagum
from opcap.severity.families.exponential import Exponential
from opcap.severity.families.g_and_h import GAndH
from opcap.severity.families.gamma import Gamma
from opcap.severity.families.generalized_pareto import GeneralizedPareto
from opcap.severity.families.inverse_gaussian import InverseGaussian
from opcap.severity.families.loglogistic import Loglogistic
from opcap.severity.families.lognormal import Lognormal
from opcap.severity.families.pareto import Pareto
from opcap.severity.families.weibull import Weibull
from opcap.severity.mixture import Mixture
from opcap.severity.registry import severity_from_dict
from opcap.severity.shifted import Shifted
from opcap.severity.spliced import Spliced
from opcap.severity.truncated import truncate

__all__ = [
    "BetaPrime",
    "Blend",
    "Burr",
    "Dagum",
    "Empirical",
    "Exponential",
    "GAndH",
    "Gamma",
    "GeneralizedPareto",
    "InverseGaussian",
    "Loglogistic",
    "Lognormal",
    "Mixture",
    "Pareto",
    "Severity",
    "Shifted",
    "Spliced",
    "Weibull",
    "severity_from_dict",
    "truncate",
]
