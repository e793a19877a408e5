"""How sure the capital is: its interval, the range over models, the largest losses and a backtest."""

from opcap.uncertainty.assessment import Uncertainty, assess_uncertainty
from opcap.uncertainty.settings import UncertaintySettings

__all__ = ["Uncertainty", "UncertaintySettings", "assess_uncertainty"]
