"""Following a branch of endemic states in one parameter, by pseudo-arclength continuation.

A point is the state with the parameter's value appended. Lengths are measured in relative
changes, so that a branch is followed as closely at one case in a million as at one in ten.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from tbjax.analysis.equilibria.endemic import SOLVED, EquilibriumEquations, solve_each
from tbjax.analysis.reproduction.thresholds import VariedParameter

# The kinds of bifurcation that a branch may pass.
FOLD, HOPF, BRANCH = "fold", "hopf", "branch"
_BOUNDARY = "boundary"  # no bifurcation, but where a compartment empties

_LONGEST, _SHORTEST = 0.2, 1e-7  # steps
_NEWTON_STEPS = 10
_BISECTIONS = 30
_LEAST_COSINE = 0.985  # between successive tangents: a turn of 10 degrees
_MOST_POINTS = 3000
_VANISHED = 1e-8  # the infected share at which a branch has met the disease-free state


class Ending(Enum):
    """Why a branch was followed no further."""

    EDGE = auto()  # of the parameter's range
    VANISHED = auto()  # it met the disease-free state
    BOUNDARY = auto()  # a compartment emptied, or the population died out or grew without limit
    LOOP = auto()
    STUCK = auto()


class ContinuationPoint(NamedTuple):
    z: np.ndarray
    tangent: np.ndarray
    roots: np.ndarray
    kind: str = ""  # of bifurcation, if it is one

    @property
    def unstable(self) -> int:
        return int(np.sum(self.roots.real > 0))


@dataclass(frozen=True)
class Continuation:
    equations: EquilibriumEquations
    varied: VariedParameter
    lower: float
    upper: float
    present: np.ndarray  # the entries that are not empty all along this branch

    def _at(self, value: float) -> EquilibriumEquations:
        return dataclasses.replace(self.equations, dynamics=self.varied.dynamics(value))

    def units(self, z: np.ndarray) -> np.ndarray:
        """What a length of 1 is, in each entry."""
        x = z[:-1]
        span = self.upper - self.lower
        sizes = (np.abs(x) + 1e-2 * self.equations.scale(x)) * np.sqrt(len(x))
        return np.append(sizes, min(span / 8, abs(z[-1]) + 1e-6 * span))

    def _newton_system(self, z: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(part[0] for part in self._at(z[-1]).newton_system(z[None, :-1]))

    def _slope(self, z: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The residual's slope in the parameter. It only guides steps, so a difference will do."""
        h = 1e-6 * self.units(z)[-1] * (1 if 2 * z[-1] < self.lower + self.upper else -1)
        return (self._newton_system(np.append(z[:-1], z[-1] + h))[0] - residual) / h

    def _bordered(
        self, z: np.ndarray, matrix: np.ndarray, row: np.ndarray, right: np.ndarray
    ) -> np.ndarray:
        whole = np.vstack([matrix, row]) * self.units(z)
        sizes = np.abs(whole).max(1) + 1e-300
        return solve_each(whole / sizes[:, None], right / sizes) * self.units(z)

    def settle(self, guess: np.ndarray, normal: np.ndarray) -> ContinuationPoint | None:
        """The point of the branch in the plane through `guess`, heading the way of `normal`."""
        z = guess.copy()
        slope = None
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                residual, matrix, error = self._newton_system(z)
                if not np.isfinite(error) or z[:-1] @ self.equations.infected <= 0:
                    return None
                if slope is None or error <= SOLVED or error > 1e-5:
                    slope = self._slope(z, residual)
                matrix = np.column_stack([matrix, slope])
                if error <= SOLVED:
                    tangent = self._bordered(z, matrix, normal, np.append(0 * residual, 1.0))
                    tangent /= np.linalg.norm(tangent / self.units(z))
                    return ContinuationPoint(z, tangent, self._at(z[-1]).roots(z[:-1]))
                z = z + self._bordered(z, matrix, normal, -np.append(residual, 0.0))
                z[:-1] *= self.present
        return None

    def step(self, point: ContinuationPoint, length: float) -> ContinuationPoint | None:
        guess = point.z + length * point.tangent
        if not self.lower <= guess[-1] <= self.upper:
            edge = np.clip(guess[-1], self.lower, self.upper)
            guess = point.z + (edge - point.z[-1]) / point.tangent[-1] * point.tangent
            guess[-1] = edge
            landed = self.settle(guess, np.append(0 * guess[:-1], np.sign(point.tangent[-1])))
            return landed and landed._replace(z=np.append(landed.z[:-1], edge))
        after = self.settle(guess, point.tangent / self.units(point.z) ** 2)
        return after if after and self.lower <= after.z[-1] <= self.upper else None

    def _locate(
        self, point: ContinuationPoint, length: float, changed: Callable[[ContinuationPoint], bool]
    ) -> ContinuationPoint:
        """The last point before something changes within a step."""
        near, far = 0.0, length
        found = point
        for _ in range(_BISECTIONS):
            middle = self.step(point, (near + far) / 2)
            if middle is None or changed(middle):
                far = (near + far) / 2
            else:
                near = (near + far) / 2
                found = middle
        return found

    def _event(
        self, point: ContinuationPoint, after: ContinuationPoint, length: float
    ) -> ContinuationPoint | None:
        def emptied(other: ContinuationPoint) -> bool:
            return bool((other.z[:-1] < -1e-10 * self.equations.scale(other.z[:-1])).any())

        def turned(other: ContinuationPoint) -> bool:
            return bool(other.tangent[-1] * point.tangent[-1] < 0)

        if emptied(after):
            return self._locate(point, length, emptied)._replace(kind=_BOUNDARY)
        if turned(after):
            return self._locate(point, length, turned)._replace(kind=FOLD)
        if after.unstable == point.unstable or after.z[-1] in (self.lower, self.upper):
            return None
        found = self._locate(point, length, lambda other: other.unstable != point.unstable)
        crossing = found.roots[np.argmin(np.abs(found.roots.real))]
        oscillates = abs(crossing.imag) > 1e-9 * np.abs(found.roots).max()
        return found._replace(kind=HOPF if oscillates else BRANCH)

    def follow(self, first: ContinuationPoint) -> tuple[list[ContinuationPoint], Ending]:
        """The points after `first`, and why they end."""
        points: list[ContinuationPoint] = []
        point = first
        length = _LONGEST / 4
        while len(points) < _MOST_POINTS and length > _SHORTEST:
            after = self.step(point, length)
            if after is None or not _smooth(point, after, length, self.units(point.z)):
                length /= 2
                continue
            if event := self._event(point, after, length):
                points.append(event)
                if event.kind == _BOUNDARY:
                    return points, Ending.BOUNDARY
            points.append(after)
            if after.z[-1] in (self.lower, self.upper):
                return points, Ending.EDGE
            people = after.z[:-1].sum()
            infected = after.z[:-1] @ self.equations.infected
            falling = infected < point.z[:-1] @ self.equations.infected
            if falling and infected < _VANISHED * people:
                return points, Ending.VANISHED
            if not 1e-9 < people / self.equations.population < 1e12:
                return points, Ending.BOUNDARY
            if len(points) > 10 and self.passes(np.array([point.z, after.z]), first.z):
                return [*points[:-1], first], Ending.LOOP
            point = after
            length = min(1.5 * length, _LONGEST)
        return points, Ending.STUCK

    def passes(self, path: np.ndarray, z: np.ndarray) -> bool:
        """Whether the straight lines between the points of `path` pass through `z`."""
        corners = (path - z) / self.units(z)
        sides = np.diff(corners, axis=0)
        along = -np.sum(corners[:-1] * sides, 1) / (np.sum(sides**2, 1) + 1e-300)
        nearest = corners[:-1] + np.clip(along, 0, 1)[:, None] * sides
        return bool((np.linalg.norm(nearest, axis=1) < 0.01).any())


def _smooth(
    point: ContinuationPoint, after: ContinuationPoint, length: float, units: np.ndarray
) -> bool:
    """Whether a step stayed on its branch: it neither jumped nor turned sharply."""
    before, now = point.tangent / units, after.tangent / units
    jump = np.linalg.norm((after.z - point.z) / units)
    return bool(jump < 1.2 * length and before @ now > _LEAST_COSINE * np.linalg.norm(now))
