"""The checks of a single fit, made in every place and told once."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tbjax.inference.checks.expected_zero import check_expected_zero
from tbjax.inference.checks.gradient import check_gradient
from tbjax.inference.checks.second_solve import confirm, rows_to_confirm
from tbjax.inference.optimise.valleys import Points
from tbjax.inference.pooling.setup import PooledSetup
from tbjax.inference.problem.calibration import Evaluation
from tbjax.inference.problem.naming import listed
from tbjax.notices import Notice, is_fault


def told_once(by_place: Mapping[Any, Iterable[Notice]]) -> list[Notice]:
    """For each cause, the first place's notice, with the names of the others that have one."""
    found: dict[Any, dict[Any, Notice]] = {}
    for key, notices in by_place.items():
        for notice in notices:
            found.setdefault((notice.cause, notice.severity), {}).setdefault(key, notice)
    told = []
    for notices in found.values():
        first, *others = notices
        likewise = f" (and likewise in {listed(map(repr, others))})" if others else ""
        told.append(notices[first].prefixed(f"In {first!r}{likewise}: "))
    return told


def check_place(setup: PooledSetup, place: int, u: np.ndarray, at: Evaluation) -> list[Notice]:
    """The second solve, the expected zeros and the gradient of a place, at the hierarchy's `u`."""
    own, columns = setup.setups[place], setup.columns[place]
    concerns = [
        *confirm(own, [u[columns]], [at.prediction.mu]),
        *check_expected_zero(own.observed, own.by_series(at.prediction.mu), setup.objective),
    ]
    if any(map(is_fault, concerns)):
        return concerns

    def objective(rows: np.ndarray) -> Points:
        whole = np.tile(u, (len(rows), 1))
        whole[:, columns] = rows
        found = setup.likelihood(np.full(len(rows), place), whole)
        return Points(whole, found.value, found.gradient, found.curvature)

    return concerns + check_gradient(own.calibration, Points.of(u[columns], at), objective)


def confirm_draws(setup: PooledSetup, u: np.ndarray, known: Iterable[Notice]) -> list[Notice]:
    """A second solve of each place's least typical draws, among `u`: (draw, place, entry)."""
    places = np.arange(len(setup.keys))
    rows = [rows_to_confirm(setup.setups[i], u[:, i, setup.columns[i]]) for i in places]
    found: dict[Any, list[Notice]] = {key: [] for key in setup.keys}
    known = tuple(known)
    for turn in range(max(map(len, rows))):
        checked = u[[each[turn % len(each)] for each in rows], places]
        for i, at in enumerate(setup.evaluations(checked)):
            point = checked[i, setup.columns[i]]
            found[setup.keys[i]] += confirm(setup.setups[i], [point], [at.prediction.mu], known)
    return told_once(found)
