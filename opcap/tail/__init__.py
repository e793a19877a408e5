"""The extreme-value study: what the largest losses say on their own."""

from opcap.fitting.pareto_estimators import fit_excesses
from opcap.tail.settings import TailSettings
from opcap.tail.study import TailStudy, study_tail

__all__ = ["TailSettings", "TailStudy", "fit_excesses", "study_tail"]
