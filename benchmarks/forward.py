"""The time of the demo with and without the forward-looking inputs, and of a what-if."""

import subprocess
import tempfile
import time

from benchmarks.whole_run import OPCAP


def seconds(*arguments: str) -> float:
    started = time.perf_counter()
    subprocess.run([OPCAP, *arguments], check=True, capture_output=True)
    return time.perf_counter() - started


def main() -> None:
    with tempfile.TemporaryDirectory() as plain, tempfile.TemporaryDirectory() as full:
        without, with_all = seconds("demo", "--home", plain), seconds("demo", "--forward", "--home", full)
        what_if = seconds("what-if", "latest", "--frequency", "1.5", "--home", plain)
    print("| Work | Time, s | Ratio | Target |\n|---|--:|--:|--:|")
    print(f"| The demo | {without:.1f} | 1.00 | |")
    print(f"| With `--forward` | {with_all:.1f} | {with_all / without:.2f} | 1.3 |")
    print(f"| A what-if on the demo | {what_if:.1f} | {what_if / without:.2f} | |")


if __name__ == "__main__":
    main()
