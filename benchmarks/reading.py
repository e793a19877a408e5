"""Reading against `pandas.read_csv`, and the time and memory of reading and gating ten times the rows.

Run as `python -m benchmarks.reading [ROWS]`. Each size is gated in a process of its own, for its peak memory.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from opcap.losses import read_extract
from opcap.losses.demo import generate_book

ROWS = 500_000
REPEATS = 7


def main(rows: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for size in (rows, 10 * rows):
            subprocess.run([*_THIS, "write", str(size), name], check=True)
        _compare(folder, rows)
        print("\n| Rows | Read and gated, s | Against the first | Peak memory, GB |\n|---:|---:|---:|---:|")
        results = {size: _in_own_process(folder, size) for size in (rows, 10 * rows)}
        for size, (seconds, peak) in results.items():
            print(f"| {size:,} | {seconds:.1f} | {seconds / results[rows][0]:.1f} | {peak / 1e9:.2f} |")


_THIS = [sys.executable, "-m", "benchmarks.reading"]


def _in_own_process(folder: Path, rows: int) -> list[float]:
    return json.loads(
        subprocess.run([*_THIS, "gate", str(rows), folder], check=True, capture_output=True).stdout
    )


def _write(rows: int, folder: Path) -> None:
    extract, prices = generate_book(rows)
    table = pa.Table.from_pandas(extract.assign(date=extract["date"].astype("date32[pyarrow]")))
    pyarrow.csv.write_csv(table, folder / f"{rows}.csv")
    prices.to_csv(folder / "prices.csv", index=False)


def _compare(folder: Path, rows: int) -> None:
    clean, awkward = folder / f"{rows}.csv", folder / "awkward.csv"
    frame = pd.read_csv(clean, parse_dates=["date"]).sample(frac=1, random_state=0)
    frame.to_parquet(folder / "book.parquet")
    frame.to_json(folder / "book.jsonl", orient="records", lines=True, date_format="iso")
    european = frame["amount"].map("{:,.2f} €".format).str.translate(str.maketrans(",.", ".,"))
    text = frame.assign(amount=european).to_csv(index=False, sep=";", date_format="%d/%m/%Y")
    awkward.write_text(f"Losses\n\n{text}Total;;;;{frame['amount'].sum():.0f};\n", encoding="cp1252")
    history = read_extract(clean)
    readers: dict[str, Callable[[], object]] = {
        "`pandas.read_csv`, clean CSV, dates left as text": lambda: pd.read_csv(clean),
        "`pandas.read_csv`, clean CSV, dates parsed": lambda: pd.read_csv(clean, parse_dates=["date"]),
        "opcap, clean CSV": lambda: read_extract(clean),
        "opcap, clean CSV, by a stored reading": lambda: read_extract(clean, history=history),
        "opcap, shuffled cp1252 CSV with a title, a total, `1.234,56 €` and d/m/y": lambda: read_extract(
            awkward
        ),
        "opcap, shuffled Parquet": lambda: read_extract(folder / "book.parquet"),
        "opcap, shuffled JSON Lines": lambda: read_extract(folder / "book.jsonl"),
    }
    rounds = [[_timed(reader) for reader in readers.values()] for _ in range(REPEATS)]
    best = [[min(times) for times in zip(*timings, strict=True)] for timings in zip(*rounds, strict=True)]
    print(f"| Reading {rows:,} rows | Wall, s | Ratio | CPU, s | Ratio |\n|---|---:|---:|---:|---:|")
    for name, (wall, cpu) in zip(readers, best, strict=True):
        print(f"| {name} | {wall:.2f} | {wall / best[0][0]:.1f} | {cpu:.2f} | {cpu / best[0][1]:.1f} |")


def _timed(reader: Callable[[], object]) -> tuple[float, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    reader()
    return time.perf_counter() - wall, time.process_time() - cpu


def _gate(rows: int, folder: Path) -> None:
    """What `opcap check` does, timed without its imports."""
    from expectations.suites import run_gate
    from opcap.assessment.gates import adjusted, extract
    from opcap.assessment.gates.checks import has_passed
    from opcap.assessment.inputs import RunInputs
    from opcap.config.settings import Settings

    start, settings = time.perf_counter(), Settings(cpi=folder / "prices.csv")
    read = read_extract(folder / f"{rows}.csv", settings)
    results = run_gate(extract.gate(read, settings))
    book = RunInputs(read).with_files(settings).book(settings)
    results += run_gate(adjusted.gate(read, book, settings.gates))
    if not has_passed(results) or book.summary.events != rows:
        raise SystemExit("The generated book did not pass its gates whole.")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps([time.perf_counter() - start, peak]))


if __name__ == "__main__":
    if len(sys.argv) == 4:
        {"write": _write, "gate": _gate}[sys.argv[1]](int(sys.argv[2]), Path(sys.argv[3]))
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else ROWS)
