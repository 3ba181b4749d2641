"""Timing the sides of a race."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

TOLERANCES = tuple((10 ** -np.arange(2, 11, 0.25)).tolist())


class Time(NamedTuple):
    seconds: float  # the median of the repeats
    first: float | None = None  # with tracing and compiling

    def __str__(self) -> str:
        shown = f"{self.seconds:.3g} s" if self.seconds >= 1 else f"{1e3 * self.seconds:.3g} ms"
        return shown if self.first is None else f"{shown} (first {self.first:.3g} s)"


class Row(NamedTuple):
    work: str
    peer: str
    ours: Time
    theirs: Time
    aim: float | None  # for their time over ours

    def __str__(self) -> str:
        ratio = self.theirs.seconds / self.ours.seconds
        aim = "" if self.aim is None else f"{self.aim:.3g}{', missed' * bool(ratio < self.aim)}"
        return f"| {self.work} | {self.peer} | {self.ours} | {self.theirs} | {ratio:.3g} | {aim} |"


def seconds(call: Callable[[], Any]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def medians(calls: Mapping[str, Callable[[], Any]], repeats: int) -> dict[str, float]:
    """The sides take turns, so that a slow spell of the machine falls on them all."""
    rounds = [[seconds(call) for call in calls.values()] for _ in range(repeats)]
    for name, times in zip(calls, np.transpose(rounds), strict=True):
        print(f"  {name}: {Time(times.min())} to {Time(times.max())} in {repeats} runs", flush=True)
    return dict(zip(calls, map(statistics.median, np.transpose(rounds)), strict=True))


def loosest(
    name: str, error: Callable[[float], float], most: float, ladder: Iterable[float] = TOLERANCES
) -> float:
    """The first setting on the ladder at which a side's measured `error` is at `most` this."""
    for setting in ladder:
        if (found := error(setting)) <= most:
            print(f"  {name}: error {found:.1e} at the setting {setting:.2g}", flush=True)
            return setting
    raise RuntimeError(f"{name} never comes within {most:g}.")


def worst(found: Any, truth: Any) -> float:
    return float(np.max(np.abs(np.asarray(found) / np.asarray(truth) - 1)))


def in_new_process(
    module: str, problem: dict[str, Any], python: str = sys.executable, limit: float | None = None
) -> dict[str, Any]:
    """What a side's module answers, with empty caches. `began` is when the process was started."""
    with tempfile.TemporaryDirectory() as folder:
        given, answered = Path(folder, "problem.json"), Path(folder, "answer.json")
        given.write_text(json.dumps(problem, default=np.ndarray.tolist))
        began = time.time()
        done = subprocess.run(
            [python, "-m", f"{__package__}.{module}", given, answered],
            env=os.environ | {"XDG_CACHE_HOME": folder},
            capture_output=True,
            text=True,
            timeout=limit,
        )
        if done.returncode:
            raise RuntimeError(f"{module} failed:\n{done.stderr[-4000:]}")
        return json.loads(answered.read_text()) | {"began": began}


def answer(side: Callable[[dict[str, Any]], dict[str, Any]]) -> None:
    """The other end of `in_new_process`."""
    found = side(json.loads(Path(sys.argv[1]).read_text()))
    Path(sys.argv[2]).write_text(json.dumps(found, default=lambda x: np.asarray(x).tolist()))
