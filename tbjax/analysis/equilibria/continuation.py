"""Following a branch of endemic states in one parameter, by pseudo-arclength continuation.

A point is the state with the parameter's value appended. Lengths are measured in relative
changes, so that a branch is followed as closely at one case in a million as at one in ten.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tbjax.analysis.equilibria.endemic import Balance, solve_each
from tbjax.analysis.reproduction.thresholds import Dial

_LONGEST, _SHORTEST = 0.2, 1e-7
_MOST_POINTS = 3000
_VANISHED = 1e-8  # the infected share at which a branch has met the disease-free state


class Point(NamedTuple):
    z: np.ndarray
    tangent: np.ndarray
    roots: np.ndarray
    kind: str = ""  # of bifurcation, if it is one

    @property
    def unstable(self) -> int:
        return int(np.sum(self.roots.real > 0))


@dataclass(frozen=True)
class Tracer:
    balance: Balance
    dial: Dial
    lower: float
    upper: float
    present: np.ndarray  # the entries that are not empty all along this branch

    def _at(self, value: float) -> Balance:
        return dataclasses.replace(self.balance, dynamics=self.dial.dynamics(value))

    def units(self, z: np.ndarray) -> np.ndarray:
        """What a length of 1 is, in each entry."""
        x, span = z[:-1], self.upper - self.lower
        sizes = (np.abs(x) + 1e-2 * self.balance.scale(x)) * np.sqrt(len(x))
        return np.append(sizes, min(span / 8, abs(z[-1]) + 1e-6 * span))

    def _equations(self, z: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(part[0] for part in self._at(z[-1]).equations(z[None, :-1]))

    def _slope(self, z: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The residual's slope in the parameter. It only guides steps, so a difference will do."""
        h = 1e-6 * self.units(z)[-1] * (1 if 2 * z[-1] < self.lower + self.upper else -1)
        return (self._equations(np.append(z[:-1], z[-1] + h))[0] - residual) / h

    def _bordered(
        self, z: np.ndarray, matrix: np.ndarray, row: np.ndarray, right: np.ndarray
    ) -> np.ndarray:
        whole = np.vstack([matrix, row]) * self.units(z)
        sizes = np.abs(whole).max(1) + 1e-300
        return solve_each(whole / sizes[:, None], right / sizes) * self.units(z)

    def settle(self, guess: np.ndarray, normal: np.ndarray) -> Point | None:
        """The point of the branch in the plane through `guess`, heading the way of `normal`."""
        z, slope = guess.copy(), None
        with np.errstate(all="ignore"):
            for _ in range(10):
                residual, matrix, error = self._equations(z)
                if not np.isfinite(error) or z[:-1] @ self.balance.infected <= 0:
                    return None
                if slope is None or error <= 1e-12 or error > 1e-5:
                    slope = self._slope(z, residual)
                matrix = np.column_stack([matrix, slope])
                if error <= 1e-12:
                    tangent = self._bordered(z, matrix, normal, np.append(0 * residual, 1.0))
                    tangent /= np.linalg.norm(tangent / self.units(z))
                    return Point(z, tangent, self._at(z[-1]).roots(z[:-1]))
                z = z + self._bordered(z, matrix, normal, -np.append(residual, 0.0))
                z[:-1] *= self.present
        return None

    def step(self, point: Point, length: float) -> Point | None:
        guess = point.z + length * point.tangent
        if not self.lower <= guess[-1] <= self.upper:
            edge = np.clip(guess[-1], self.lower, self.upper)
            guess = point.z + (edge - point.z[-1]) / point.tangent[-1] * point.tangent
            guess[-1] = edge
            landed = self.settle(guess, np.append(0 * guess[:-1], np.sign(point.tangent[-1])))
            return landed and landed._replace(z=np.append(landed.z[:-1], edge))
        after = self.settle(guess, point.tangent / self.units(point.z) ** 2)
        return after if after and self.lower <= after.z[-1] <= self.upper else None

    def _locate(self, point: Point, length: float, changed: Callable[[Point], bool]) -> Point:
        """The last point before something changes within a step."""
        near, far, found = 0.0, length, point
        for _ in range(30):
            middle = self.step(point, (near + far) / 2)
            if middle is None or changed(middle):
                far = (near + far) / 2
            else:
                near, found = (near + far) / 2, middle
        return found

    def _event(self, point: Point, after: Point, length: float) -> Point | None:
        def emptied(other: Point) -> bool:
            return bool((other.z[:-1] < -1e-10 * self.balance.scale(other.z[:-1])).any())

        def turned(other: Point) -> bool:
            return bool(other.tangent[-1] * point.tangent[-1] < 0)

        if emptied(after):
            return self._locate(point, length, emptied)._replace(kind="boundary")
        if turned(after):
            return self._locate(point, length, turned)._replace(kind="fold")
        if after.unstable == point.unstable or after.z[-1] in (self.lower, self.upper):
            return None
        found = self._locate(point, length, lambda other: other.unstable != point.unstable)
        crossing = found.roots[np.argmin(np.abs(found.roots.real))]
        oscillates = abs(crossing.imag) > 1e-9 * np.abs(found.roots).max()
        return found._replace(kind="hopf" if oscillates else "branch")

    def follow(self, first: Point) -> tuple[list[Point], str]:
        """The points after `first`, and why they end: at the "edge" of the range, where infection
        has "vanished", at a "boundary", after a "loop", or "stuck"."""
        points: list[Point] = []
        point, length = first, _LONGEST / 4
        while len(points) < _MOST_POINTS and length > _SHORTEST:
            units, after = self.units(point.z), self.step(point, length)
            if after is None or not _smooth(point, after, length, units):
                length /= 2
                continue
            if event := self._event(point, after, length):
                points.append(event)
                if event.kind == "boundary":
                    return points, "boundary"
            points.append(after)
            x = after.z[:-1]
            if after.z[-1] in (self.lower, self.upper):
                return points, "edge"
            if x @ self.balance.infected < _VANISHED * x.sum() and x @ self.balance.infected < (
                point.z[:-1] @ self.balance.infected
            ):
                return points, "vanished"
            if not 1e-9 < x.sum() / self.balance.population < 1e12:
                return points, "boundary"  # the population dies out or grows without limit
            if len(points) > 10 and self.passes(np.array([point.z, after.z]), first.z):
                return [*points[:-1], first], "loop"
            point, length = after, min(1.5 * length, _LONGEST)
        return points, "stuck"

    def passes(self, path: np.ndarray, z: np.ndarray) -> bool:
        """Whether the straight lines between the points of `path` pass through `z`."""
        corners = (path - z) / self.units(z)
        sides = np.diff(corners, axis=0)
        along = -np.sum(corners[:-1] * sides, 1) / (np.sum(sides**2, 1) + 1e-300)
        nearest = corners[:-1] + np.clip(along, 0, 1)[:, None] * sides
        return bool((np.linalg.norm(nearest, axis=1) < 0.01).any())


def _smooth(point: Point, after: Point, length: float, units: np.ndarray) -> bool:
    """Whether a step stayed on its branch: it neither jumped nor turned sharply."""
    before, now = point.tangent / units, after.tangent / units
    jump = np.linalg.norm((after.z - point.z) / units)
    return bool(jump < 1.2 * length and before @ now > 0.985 * np.linalg.norm(now))
