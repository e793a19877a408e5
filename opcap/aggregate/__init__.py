"""The total loss of a year, by FFT, Panjer's recursion, simulation or the single-loss approximation."""

from opcap.aggregate.engines import quantile, yearly_loss
from opcap.aggregate.results import Quantile, YearlyLoss

__all__ = ["Quantile", "YearlyLoss", "quantile", "yearly_loss"]
