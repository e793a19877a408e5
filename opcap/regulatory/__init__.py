"""The Basel formulas, to set beside the economic capital."""

from opcap.regulatory.capital import RegulatoryCapital, regulatory_capital
from opcap.regulatory.inputs import RegulatoryInputs, read_inputs
from opcap.regulatory.settings import RegulatorySettings

__all__ = ["RegulatoryCapital", "RegulatoryInputs", "RegulatorySettings", "read_inputs", "regulatory_capital"]
