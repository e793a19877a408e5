"""The errors opcap raises on purpose. Each message names the cause and the remedy."""


class OpcapError(Exception):
    """Base of every deliberate error; the command line prints it without a traceback."""


class InputError(OpcapError, ValueError):
    """A file, setting or argument cannot be used as it is."""


class ModelError(InputError):
    """A stated model has an unknown family or a missing or invalid parameter."""


class FitError(OpcapError):
    """A model cannot be fitted to these data."""


class StorageError(OpcapError):
    """A result cannot be written or read back: a full disk, a missing permission, a damaged file."""


class ServiceError(OpcapError):
    """The Prefect server or the Dask cluster cannot be started or reached."""


class GateStopped(OpcapError):
    """A gate found the data or the result unfit; the message says what to fix."""
