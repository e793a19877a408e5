"""Fitting a frequency and a severity to losses, and choosing among the candidates."""

from opcap.fitting.model_fit import fit_cell, fit_model
from opcap.fitting.refitting import refit
from opcap.fitting.results import ModelFit
from opcap.fitting.settings import FitSettings, SeveritySettings

__all__ = ["FitSettings", "ModelFit", "SeveritySettings", "fit_cell", "fit_model", "refit"]
