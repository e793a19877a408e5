"""Fitting and choosing a model."""
