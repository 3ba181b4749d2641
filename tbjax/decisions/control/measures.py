"""Targets and caps alike: how each is read from a run, and the limit that it sets."""

from collections.abc import Sequence

import numpy as np

from tbjax.core.control.problem import ControlProblem
from tbjax.decisions.control.cap import COEFFICIENTS, Cap, CapMeasure, in_parts, piece_edges
from tbjax.decisions.control.mesh import Mesh
from tbjax.decisions.control.prepared_problem import PreparedProblem
from tbjax.decisions.control.target import Target, TargetMeasure, limit, target_measure

Measure = TargetMeasure | CapMeasure


def has_cap(measures: Sequence[Measure]) -> bool:
    return any(isinstance(measure, CapMeasure) for measure in measures)


def saved_times(mesh: Mesh, measures: Sequence[Measure]) -> np.ndarray:
    """The knots and, for a cap, times between them."""
    return in_parts(piece_edges(mesh)) if has_cap(measures) else mesh.knots


def column_counts(mesh: Mesh, measures: Sequence[Measure]) -> np.ndarray:
    """How many of the outcomes each target or cap has."""
    of_cap = COEFFICIENTS * (len(piece_edges(mesh)) - 1)
    return np.array([of_cap if isinstance(m, CapMeasure) else 1 for m in measures], dtype=int)


def measure_of(target: Target | Cap, problem: ControlProblem) -> Measure:
    """How a target or a cap is read from a run. One that does not fit the problem is refused."""
    if isinstance(target, Cap):
        return CapMeasure.of(target, problem)
    return target_measure(target, problem)


def is_lower_limit(target: Target | Cap) -> bool:
    return isinstance(target, Target) and target.at_least is not None


def limit_of(target: Target | Cap, prepared: PreparedProblem) -> np.ndarray:
    if isinstance(target, Cap):
        return np.full(prepared.count, float(target.at_most))
    return limit(target, prepared)
