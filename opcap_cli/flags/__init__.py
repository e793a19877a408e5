"""Each command's arguments, by subject. Nothing here imports anything heavy."""

from argparse import ArgumentParser
from collections.abc import Callable

#: Adds a command by its name and summary, and gives its parser. The command is `opcap_cli.commands.NAME`.
AddCommand = Callable[[str, str], ArgumentParser]

RUN = "a run id, a unique start of one, or 'latest'"
STARTER = "who starts the run, for the record; default: your login name"
ENGINES = ("fft", "panjer", "monte-carlo", "single-loss")
PERIODS = ("day", "week", "month", "quarter", "half-year", "year")
