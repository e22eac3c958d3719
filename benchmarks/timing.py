"""Time whole processes. Needs GNU time."""

import os
import shlex
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

PYTHON, OURS = shlex.quote(sys.executable), shlex.quote(str(Path(sys.executable).with_name("repweights")))


@dataclass(frozen=True)
class Timing:
    seconds: float
    processor: float  # seconds, over every core
    gigabytes: float  # the peak of the largest process

    @classmethod
    def of(cls, runs: Sequence["Timing"]) -> "Timing":
        """The median times, and the most memory."""
        return cls(
            statistics.median(run.seconds for run in runs),
            statistics.median(run.processor for run in runs),
            max(run.gigabytes for run in runs),
        )


def timed(command: str, repeats: int, output: str = "") -> Timing:
    runs = []
    for _ in range(repeats):
        if output:
            Path(output).unlink(missing_ok=True)
        os.sync()  # so that no run pays for the one before
        start = time.perf_counter()
        shell = ["time", "-f", "%U %S %M", "-o", "used", "bash", "-o", "pipefail", "-c", command]
        subprocess.run(shell, check=True, stdout=subprocess.DEVNULL)
        seconds = time.perf_counter() - start
        user, system, kilobytes = map(float, Path("used").read_text().split())
        runs.append(Timing(seconds, user + system, kilobytes * 1024 / 1e9))
    print(f"{runs} {command}", file=sys.stderr)
    return Timing.of(runs)


def in_turns(commands: Sequence[tuple[str, str]], repeats: int) -> list[Timing]:
    """Commands and their outputs, run by turns, since a shared machine's speed drifts."""
    turns = [[timed(command, 1, output) for command, output in commands] for _ in range(repeats)]
    return [Timing.of(runs) for runs in zip(*turns, strict=True)]
