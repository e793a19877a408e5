"""Runs `opcap run` once for each named moment, and has it killed at that moment.

Each run is a fork of this process, so that the imports are paid for once.
"""

import logging
import os
import signal
import sys

import flows.capital  # noqa: F401
import warehouse.writing
from opcap_cli.main import main
from tasks import PROGRESS_LOGGER


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)


def arm(moment):
    if moment == "mid-archive":
        # By then the transaction has written the run, its measures and its postings.
        warehouse.writing.posting_ranges = die
    else:
        logging.getLogger(PROGRESS_LOGGER).addFilter(
            lambda line: die() if line.getMessage().startswith(moment) else True
        )


if __name__ == "__main__":
    for moment in sys.stdin:
        if (child := os.fork()) == 0:
            arm(moment.strip())
            os.dup2(2, 1)
            os._exit(main(sys.argv[1:]))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
