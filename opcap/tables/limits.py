"""Limits on what is read, far above real use, so that a broken file cannot exhaust the machine."""

from opcap.core.errors import InputError

MEGABYTE = 2**20
FILE_BYTES = 2048 * MEGABYTE
UNPACKED_BYTES = 2048 * MEGABYTE
#: Real tables shrink 3 to 50 times. The ratio is not checked on the first `ALWAYS_UNPACKED` bytes.
PACKING_RATIO = 200
ALWAYS_UNPACKED = 64 * MEGABYTE
COLUMNS = 5_000
ROWS = 20_000_000
CELLS = 300_000_000
#: A sheet is held whole, blank cells too, at 32 bytes a cell.
SHEET_CELLS = 50_000_000
CELL_BYTES = 100_000
LINE_BYTES = 4 * MEGABYTE
#: For scenarios, insurance, exclusions and the other tables that people write.
SMALL_TABLE_BYTES = 10 * MEGABYTE


def check_shape(name: str, rows: int, columns: int, most_cells: int = CELLS) -> None:
    if columns > COLUMNS:
        raise InputError(f"{name} has over {COLUMNS:,} columns, which is the limit. Export fewer columns.")
    if rows > ROWS:
        raise InputError(f"{name} has over {ROWS:,} rows, which is the limit. Split it into several files.")
    if rows * columns > most_cells:
        raise InputError(
            f"{name} spans {rows:,} rows by {columns:,} columns; the limit is {most_cells:,} cells. "
            "Delete stray cells and unused columns, or split it into several files."
        )


def check_small_table(name: str, size: int) -> None:
    if size > SMALL_TABLE_BYTES:
        raise InputError(
            f"{name} is {size / MEGABYTE:,.0f} MB, and the limit for this kind of table is "
            f"{SMALL_TABLE_BYTES // MEGABYTE} MB. Check that it is the right file, or merge some rows."
        )


def check_unpacked(name: str, unpacked: int, packed: int) -> None:
    if unpacked > UNPACKED_BYTES:
        raise InputError(
            f"{name} unpacks to over {UNPACKED_BYTES // MEGABYTE:,} MB, which is the limit. "
            "Split it into several files."
        )
    if unpacked > max(ALWAYS_UNPACKED, PACKING_RATIO * packed):
        raise InputError(
            f"{name} unpacks to over {PACKING_RATIO} times its size, which is the limit. "
            "If it is a real table, give it as plain CSV."
        )
