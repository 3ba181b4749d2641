"""Optimal control over draws, compiling included: `python benchmarks/budgets.py`."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import tbjax as tb
from tbjax.models.papers.dots_control import default_control

dots = tb.models.dots
PAPER = default_control(dots)


def timed(title: str, function: Callable[[], Any]) -> Any:
    wall, cpu = time.perf_counter(), time.process_time()
    result = function()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"{title:44}{wall:8.3f} s ({cpu:7.3f} s CPU)  {result}", flush=True)
    return result


def draws() -> None:
    """A yearly schedule for 20 years over 200 draws, scored on 200 more. Each runs from 2004."""
    noise = np.random.default_rng(0).normal(size=(2, 400))
    sample = {
        "beta": 5.0554e-10 * np.exp(0.1 * noise[0] + 0.01 * noise[1]),
        "gamma2": 0.3972 * np.exp(0.118 * noise[0]),
    }
    problem = PAPER.replace(
        model=dots,
        running_cost=lambda t, y, p: 1e3 * y.I,
        spending=lambda t, y, p: 1e8 * p.gamma1**2 + 1e9 * p.gamma2**2 + 200 * p.gamma2 * y.I,
        change_every=1,
        discount=0.03,
    )
    solve = partial(tb.optimal_control, draws=sample)
    timed("200 draws, yearly budgets", partial(solve, problem.replace(yearly_budget=4e8)))
    timed("200 draws, tail risk", partial(solve, problem.replace(total_budget=6e9), tail=0.1))
    goal = partial(tb.seek_goal, problem, tb.end_tb_targets(2035), draws=sample, probability=0.9)
    print(timed("200 draws, End TB with probability 0.9", goal).held_out)


if __name__ == "__main__":
    draws()
