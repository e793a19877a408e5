"""Retired. Programs and pickles that name this module are served from `opcap.prices.index`."""

from opcap.core.retiring import retired_module

__getattr__ = retired_module(__name__, "opcap.prices.index")
