"""Operational-risk capital. Each subpackage's `__all__` lists its public names."""

__version__ = "0.1.0"
