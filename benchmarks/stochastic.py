"""10,000 exact runs of two small models, by tbjax and by Numba, each on every core.

    python -m benchmarks.stochastic

Both sides give every compartment at every time, and the times are those after compiling. The Numba
side is Gillespie's direct method written out for each model, with its runs in a `prange`.
"""

import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

import tbjax as tb

from .peers.timing import Row, Time, medians, seconds

RUNS, REPEATS = 10_000, 7
BETA, GAMMA = 1.7, 0.5
BIRTHS, CONTACT, FAST, ONSET, CURE, DEATH = 20.0, 8.0, 0.15, 0.005, 1.0, 0.02


def sir_flows(t: Any, y: Any, p: Any) -> dict[str, tb.Flow]:
    return {
        "infection": tb.Flow("S", "I", p.beta * y.S * y.I / (y.S + y.I + y.R)),
        "recovery": tb.Flow("I", "R", p.gamma * y.I),
    }


def tuberculosis_flows(t: Any, y: Any, p: Any) -> dict[str, tb.Flow]:
    infections = p.contact * y.S * y.I / (y.S + y.L + y.I)
    return {
        "births": tb.Flow(None, "S", p.births),
        "slow": tb.Flow("S", "L", (1 - p.fast) * infections),
        "fast": tb.Flow("S", "I", p.fast * infections),
        "onset": tb.Flow("L", "I", p.onset * y.L),
        "cure": tb.Flow("I", "L", p.cure * y.I),
        **{f"deaths_{name}": tb.Flow(name, None, p.death * y[name]) for name in "SLI"},
    }


compiled = numba.njit(parallel=True, fastmath=True, error_model="numpy")


@compiled
def sir_by_numba(first: np.ndarray, times: np.ndarray) -> np.ndarray:
    levels = np.empty((RUNS, len(times), 3))
    for run in numba.prange(RUNS):
        s, i, r = first[0], first[1], first[2]
        t, saved = times[0], 0
        while saved < len(times):
            infection = BETA * s * i / (s + i + r)
            total = infection + GAMMA * i
            t += np.random.exponential() / total if total > 0 else 1e300
            while saved < len(times) and times[saved] < t:
                levels[run, saved] = s, i, r
                saved += 1
            if np.random.random() * total < infection:
                s, i = s - 1, i + 1
            else:
                i, r = i - 1, r + 1
    return levels


@compiled
def tuberculosis_by_numba(first: np.ndarray, times: np.ndarray) -> np.ndarray:
    levels = np.empty((RUNS, len(times), 3))
    for run in numba.prange(RUNS):
        s, l, i = first[0], first[1], first[2]
        t, saved = times[0], 0
        while saved < len(times):
            infections = CONTACT * s * i / (s + l + i)
            total = BIRTHS + infections + ONSET * l + CURE * i + DEATH * (s + l + i)
            t += np.random.exponential() / total
            while saved < len(times) and times[saved] < t:
                levels[run, saved] = s, l, i
                saved += 1
            u = np.random.random() * total
            if (u := u - BIRTHS) < 0:
                s += 1
            elif (u := u - (1 - FAST) * infections) < 0:
                s, l = s - 1, l + 1
            elif (u := u - FAST * infections) < 0:
                s, i = s - 1, i + 1
            elif (u := u - ONSET * l) < 0:
                l, i = l - 1, i + 1
            elif (u := u - CURE * i) < 0:
                i, l = i - 1, l + 1
            elif (u := u - DEATH * s) < 0:
                s -= 1
            elif u - DEATH * l < 0:
                l -= 1
            else:
                i -= 1
    return levels


def cpu_seconds(call: Callable[[], Any]) -> float:
    began = time.process_time()
    call()
    return time.process_time() - began


def race(model: tb.Model, times: np.ndarray, by_numba: Any) -> Row:
    first = np.array([float(level) for level in model.initial.values()])
    sides = {
        "tbjax": lambda: tb.simulate_stochastic(model, times, runs=RUNS, seed=1, flows=[]),
        "Numba": lambda: by_numba(first, times),
    }
    print(model.name)
    compiling = {name: seconds(side) for name, side in sides.items()}
    ours, theirs = np.stack(list(sides["tbjax"]().states), axis=-1), sides["Numba"]()
    error = np.sqrt((ours.var(axis=0) + theirs.var(axis=0)) / RUNS)
    if np.any(np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) > 5 * error):
        raise RuntimeError("The two sides' means differ by more than five standard errors.")
    for name, side in sides.items():
        print(f"  {name}: {Time(min(cpu_seconds(side) for _ in range(3)))} of CPU time")
    found = medians(sides, REPEATS)
    our_time, their_time = (Time(found[name], compiling[name]) for name in sides)
    return Row(f"{RUNS:,} exact runs of {model.name}", "Numba", our_time, their_time, aim=1)


def main() -> None:
    sir = tb.Model(
        "SIR",
        sir_flows,
        initial={"S": 762, "I": 1, "R": 0},
        parameters={"beta": BETA, "gamma": GAMMA},
        infected=["I"],
    )
    rates = {"births": BIRTHS, "contact": CONTACT, "fast": FAST, "onset": ONSET, "cure": CURE}
    tuberculosis = tb.Model(
        "TB in a village",
        tuberculosis_flows,
        initial={"S": 995, "L": 0, "I": 5},
        parameters=rates | {"death": DEATH},
        infected=["L", "I"],
    )
    rows = [
        race(sir, np.arange(31.0), sir_by_numba),
        race(tuberculosis, np.arange(21.0), tuberculosis_by_numba),
    ]
    print(*rows, sep="\n")


if __name__ == "__main__":
    main()
