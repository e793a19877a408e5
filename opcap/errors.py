"""The errors opcap raises on purpose. Each message names the cause and the remedy."""


class OpcapError(Exception):
    """Base of every deliberate error; the command line prints it without a traceback."""


class InputError(OpcapError, ValueError):
    """A file, setting or argument cannot be used as it is."""


class ModelError(InputError):
    """A stated model has an unknown family or a missing or invalid parameter."""


class FitError(OpcapError):
    """A model cannot be fitted to these data."""
