"""The arguments of every command that reads extracts."""

import argparse
from pathlib import Path

from opcap_cli.flags import AddCommand


def add_commands(command: AddCommand) -> None:
    add_reading_flags(command("describe", "statistics of the losses by line, type, cell and year"))


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="loss extracts")
    group = parser.add_argument_group("reading")
    group.add_argument("--column", action="append", metavar="FIELD=HEADER", help="repeatable")
    group.add_argument(
        "--where", action="append", metavar="HEADER=A,B", help="or HEADER!=A; repeatable, and all must hold"
    )
    group.add_argument("--sheet", help="the workbook sheet with the losses")
    group.add_argument("--cpi", type=Path, metavar="FILE", help="a price index")
    group.add_argument("--cpi-series", metavar="TEXT", help="picks one of several series in it")
    group.add_argument("--fx", type=Path, metavar="FILE", help="exchange rates")
    group.add_argument("--exclusions", type=Path, metavar="FILE", help="events left out by approval")
    group.add_argument("--currency", metavar="CODE", help="the reporting currency")
    group.add_argument("--from", metavar="DATE", help="the first day of the window")
    group.add_argument(
        "--as-of", metavar="DATE", help="its last day (default: the end of the last event's month)"
    )
    group.add_argument("--years", type=float, metavar="N", help="its length (default: at most 10)")
    group.add_argument("--threshold", type=float, metavar="AMOUNT", help="the collection threshold")
    group.add_argument(
        "--decimal-mark", choices=(".", ","), metavar="MARK", help="where no amount settles it"
    )
    group.add_argument("--encoding", metavar="NAME", help="the code page of a text file, as in cp1250")
    group.add_argument("--loss-sign", choices=("positive", "negative"), help="the sign that losses carry")
    group.add_argument("--amount-unit", type=float, metavar="N", help="1000 for an extract in thousands")
    group.add_argument("--fx-currency", metavar="CODE", help="the currency that an unnamed series is of")
    group.add_argument("--fx-base", metavar="CODE", help="the currency that the rates are quoted against")
    group.add_argument("--fx-quote", choices=("per_base", "in_base"), help="which way round the rates are")
    group.add_argument(
        "--accept-price-jumps", action="store_const", const=True, help="they are no change of base"
    )
    order = group.add_mutually_exclusive_group()
    order.add_argument("--day-first", action="store_const", const=True, help="03/04/2020 is 3 April")
    order.add_argument(
        "--month-first", dest="day_first", action="store_const", const=False, help="it is 4 March"
    )
