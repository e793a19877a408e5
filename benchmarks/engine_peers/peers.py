"""Starting the peers, asking them for a quantile, and searching for their best settings."""

import itertools
import math
import os
import select
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
ENVIRONMENTS = HERE.parent / ".peers"
VERSIONS = {"aggregate": "2.1.0", "gemact": "1.3.0"}
LEVEL, TOLERANCE = 0.999, 1e-4

_OPTIONS = {
    "aggregate": ("discrete/0", "discrete/1", "discrete/2"),
    "gemact": ("localmoments", "massdispersal"),
    "actuar": ("smooth", "step"),
}
#: The grid's length as a multiple of the quantile, which the search is told.
_REACHES = {"aggregate": (1.05, 1.5, 2.5, 5, 12), "gemact": (1.05, 1.5, 2.5), "actuar": (1.02,)}
#: A setting has to work with each of these stretches of its step, so that a lucky grid point does not count.
_STRETCHES = (1.0, 1.0137, 1.0291)
_LONGEST_TUNED = 3.0


@dataclass(frozen=True)
class Setting:
    points: int = 0
    step: float = 0.0
    option: str = "defaults"


@dataclass(frozen=True)
class Answer:
    value: float = math.nan
    seconds: float = math.inf
    failure: str = ""


class Peer:
    def __init__(self, name: str, command: list[str]) -> None:
        self.name, self._command = name, command
        self._start()

    def ask(self, model: dict[str, Any], setting: Setting, patience: float = 600) -> Answer:
        assert self._process.stdin and self._process.stdout
        print(
            LEVEL,
            setting.points,
            setting.step,
            setting.option,
            *_words(model),
            file=self._process.stdin,
            flush=True,
        )
        is_answered = select.select([self._process.stdout], [], [], patience)[0]
        words = self._process.stdout.readline().split() if is_answered else []
        if not words:
            self.close()
            self._start()
            return Answer(failure="crashed" if is_answered else f"no answer in {patience:g} s")
        if words[0] == "failed":
            return Answer(failure=" ".join(words[1:]))
        return Answer(float(words[0].replace("NA", "nan")), float(words[1]))

    def tune(self, model: dict[str, Any], exact: float) -> Setting | None:
        """The fastest setting that reaches the tolerance or, failing that, the closest."""
        closest: tuple[float, Setting | None] = math.inf, None
        reaching: list[tuple[float, Setting]] = []
        for log2 in range(9, 23):
            quickest = math.inf
            for reach, option in itertools.product(_REACHES[self.name], _OPTIONS[self.name]):
                errors = []
                for stretch in reversed(_STRETCHES):
                    setting = Setting(2**log2, stretch * reach * exact / 2**log2, option)
                    answer = self.ask(model, setting)
                    errors.append(abs(answer.value / exact - 1))
                    quickest = min(quickest, answer.seconds)
                    if not errors[-1] <= TOLERANCE:
                        break
                else:
                    reaching.append((min(self.ask(model, setting).seconds for _ in range(3)), setting))
                if TOLERANCE < errors[-1] < closest[0]:
                    closest = errors[-1], setting
            if reaching and quickest > min(seconds for seconds, _ in reaching) / 1.2:
                break
            if quickest > _LONGEST_TUNED / 4 and (math.isfinite(quickest) or log2 > 12):
                break
        return min(reaching, key=lambda pair: pair[0])[1] if reaching else closest[1]

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()

    def _start(self) -> None:
        self._process = subprocess.Popen(
            self._command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "Agg"},
        )


def start_peers(python: str) -> list[Peer]:
    """Those that can run here. A missing Python peer is installed first; what is left out is said."""
    peers = []
    for name, version in VERSIONS.items():
        interpreter, done = ENVIRONMENTS / name / "bin" / "python", ENVIRONMENTS / name / version
        if not done.exists():
            uv = (
                shutil.which("uv", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
                or "uv"
            )
            steps = (
                [
                    uv,
                    "venv",
                    "-q",
                    "--allow-existing",
                    "--no-python-downloads",
                    "--python",
                    python,
                    str(done.parent),
                ],
                [uv, "pip", "install", "-q", "--python", str(interpreter), f"{name}=={version}"],
            )
            if not all(_succeeds(step) for step in steps):
                print(f"Left out: {name}, which needs uv and Python 3.12 (see --python).", file=sys.stderr)
                continue
            done.touch()
        peers.append(Peer(name, [str(interpreter), "-I", str(HERE / "worker.py"), name]))
    if _succeeds(["Rscript", "-e", "suppressMessages(library(actuar))"]):
        peers.append(Peer("actuar", ["Rscript", str(HERE / "worker.R")]))
    else:
        print("Left out: actuar, which needs R and Debian's r-cran-actuar.", file=sys.stderr)
    return peers


def _succeeds(command: list[str]) -> bool:
    return bool(shutil.which(command[0])) and subprocess.run(command, check=False).returncode == 0


def _words(model: dict[str, Any]) -> list[Any]:
    counts, severity = model["frequency"], model["severity"]
    r = counts.get("r", 0) * counts.get("periods_per_year", 1)
    mean = r * (1 - counts["p"]) / counts["p"] if r else counts["rate"]
    parts = severity.get("components", [severity])
    names = ("mu", "sigma") if parts[0]["family"] == "lognormal" else ("shape", "scale")
    rows = [
        (weight, *map(part.get, names))
        for weight, part in zip(severity.get("weights", [1]), parts, strict=True)
    ]
    return [mean, r, parts[0]["family"], *itertools.chain(*rows)]
