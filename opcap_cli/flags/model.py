"""The flags that several commands share for the model and its engines."""

import argparse

from opcap_cli.flags import ENGINES, PERIODS


def add_model_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("modelling")
    group.add_argument("--maximum-loss", type=float, metavar="AMOUNT", help="no single loss can be larger")
    group.add_argument("--period", choices=PERIODS, help="for counting losses (default: week)")
    add_seed_flag(parser)


def add_seed_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, metavar="N", help="one seed gives one answer")


def add_engine_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--engine", choices=ENGINES, help="default: fft")
    parser.add_argument(
        "--sampling", choices=("fast", "variance-reduced", "every-loss"), help="of simulated years"
    )
    parser.add_argument("--simulations", type=int, metavar="N", help="simulated years (default: 1000000)")


def add_cell_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--business-line", metavar="NAME", help="only the losses of this business line")
    parser.add_argument("--event-type", metavar="NAME", help="only the losses of this event type")
