"""How many losses a year brings: the count distributions and the choice among them."""

from opcap.frequency.base import Frequency
from opcap.frequency.binomial import Binomial
from opcap.frequency.empirical import EmpiricalCounts
from opcap.frequency.negative_binomial import Geometric, NegativeBinomial
from opcap.frequency.poisson import Poisson
from opcap.frequency.registry import frequency_from_dict
from opcap.frequency.selection import FrequencySelection, refit_frequency, select_frequency
from opcap.frequency.settings import FrequencySettings

__all__ = [
    "Binomial",
    "EmpiricalCounts",
    "Frequency",
    "FrequencySelection",
    "FrequencySettings",
    "Geometric",
    "NegativeBinomial",
    "Poisson",
    "frequency_from_dict",
    "refit_frequency",
    "select_frequency",
]
