"""Following an objective's floor while one quantity is pushed away from its best value."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from tbjax.inference.optimise.multistart import evaluate
from tbjax.inference.problem.calibration import Calibration

Coordinate = Callable[[np.ndarray], tuple[float, np.ndarray]]  # of `u`, with its gradient

_STRIDE = 0.5  # the rise aimed at between points, in standard errors
_MOST_POINTS = 80
_REACH = 9.0  # how far a profile is followed: on a logarithmic scale, a factor of 8,000
_TOLERANCE = 2e-3  # of an interval's end, in standard errors
_SATURATED = 3.0


class Point(NamedTuple):
    x: float  # the coordinate
    value: float  # the least that the objective can be there; infinite if the solve failed
    u: np.ndarray


@dataclass(frozen=True)
class Ridge:
    calibration: Calibration
    coordinate: Coordinate
    best: Point
    rise: float  # of the objective, at an interval's end
    unit: float  # of the coordinate: a large change
    home: float  # the coordinate of an ordinary value

    def _settle(self, u0: np.ndarray, target: float, slack: float) -> Point:
        """A spring pulls the coordinate towards `target`. Wherever it comes to rest, the point
        is the lowest with that coordinate, so the spring need not be stiff."""
        seen: dict[bytes, tuple[Any, ...]] = {}

        def pulled(u: np.ndarray) -> tuple[Any, ...]:
            if (key := u.tobytes()) not in seen:
                at, (x, slope) = evaluate(self.calibration, u), self.coordinate(u)
                gap, slope = (x - target) / slack, slope / slack
                value, gradient = at.value + gap**2 / 2, at.gradient + gap * slope
                curvature = at.curvature + np.outer(slope, slope)
                curvature += (1e-6 + 1e-14 * np.trace(curvature)) * np.eye(len(u))
                seen[key] = (value, gradient, curvature, Point(x, float(at.value), u.copy()))
                if not np.isfinite(value + gradient.sum() + curvature.sum()):
                    seen[key] = (np.inf, 0 * u, np.eye(len(u)), Point(target, np.inf, u.copy()))
            return seen[key]

        def stop_when_level(u: np.ndarray) -> None:
            _, gradient, curvature, _ = pulled(u)
            # The floor under the curvature ends the chase of an unknown that is running off to
            # infinity for ever smaller gains, where solves grow stiff and slow.
            left = gradient @ np.linalg.solve(curvature + 0.1 * np.eye(len(u)), gradient)
            if left < 1e-4 or sum(np.isinf(each[0]) for each in seen.values()) > 3:
                raise StopIteration

        if not np.isfinite(pulled(u0)[0]):
            return pulled(u0)[3]
        end = minimize(
            lambda u: pulled(u)[:2],
            u0,
            jac=True,
            hess=lambda u: pulled(u)[2],
            method="trust-exact",
            callback=stop_when_level,
            options={"maxiter": 300, "max_trust_radius": 4.0},
        )
        return pulled(end.x)[3]

    def _at(self, target: float, near: Point, other: Point, slack: float) -> Point:
        """The point at `target`, guessed from the line through two others."""
        share = 0.0 if other.x == near.x else (target - near.x) / (other.x - near.x)
        found = self._settle(near.u + np.clip(share * (other.u - near.u), -4, 4), target, slack)
        if not np.isfinite(found.value):
            found = self._settle(near.u, target, slack)
        # An unknown that has run to a bound has no slope to bring it back, which would end the
        # interval too soon.
        if self.height(found) > self.end - _TOLERANCE and np.abs(found.u).max() > _SATURATED:
            inside = np.where(np.abs(found.u) > _SATURATED, np.sign(found.u), found.u)
            again = self._settle(inside, target, slack)
            if again.value < found.value - 1e-3 and abs(again.x - found.x) < 3 * slack:
                return again
        return found

    def height(self, point: Point) -> float:
        """How far above the best a point is, in standard errors."""
        return float(np.sqrt(2 * max(point.value - self.best.value, 0.0)))

    @property
    def end(self) -> float:
        return float(np.sqrt(2 * self.rise))

    def walk(self, step: float) -> tuple[list[Point], Point | str]:
        """Points from the best, the way of `step`, and the one at the interval's end. Without one,
        "open" if the objective never rose enough, or "failed"."""
        points, behind, last, failures = [], self.best, self.best, 0
        edge = (max if step > 0 else min)(self.best.x, self.home)
        limit = edge + np.sign(step) * _REACH * self.unit
        for _ in range(_MOST_POINTS):
            point = self._at(last.x + step, last, behind, abs(step) / 10)
            if not np.isfinite(point.value):
                if (failures := failures + 1) > 6:
                    break
                step /= 3
                continue
            points.append(point)
            if self.height(point) >= self.end:
                return points, self._cross(last, point, points)
            progress = (point.x - last.x) / step
            if (point.x - limit) * step > 0 or (progress < 0.02 and self._is_spent(point)):
                return points, "open"
            climbed = self.height(point) - self.height(last)
            step *= np.clip(_STRIDE / max(climbed, 1e-9), 0.5, 2.0) if progress > 0.02 else 0.5
            longest = max(self.unit, abs(point.x - self.home) / 2)  # never over the ordinary values
            behind, last, step = last, point, float(np.clip(step, -longest, longest))
        return points, "failed"

    def _is_spent(self, point: Point) -> bool:
        """Whether the coordinate has all but stopped answering to `u`: it is at its own limit."""
        now, first = (np.linalg.norm(self.coordinate(p.u)[1]) for p in (point, self.best))
        return bool(now < 1e-2 * first or np.abs(point.u).max() > 2 * _SATURATED)

    def _cross(self, inside: Point, outside: Point, points: list[Point]) -> Point | str:
        for attempt in range(_MOST_POINTS):
            low, high = self.height(inside), self.height(outside)
            share = 0.5 if attempt % 3 == 2 else (self.end - low) / (high - low)
            width = outside.x - inside.x
            if abs(width) < 1e-9:  # a cliff
                return outside
            slack = abs(width) / max(high - low, 1.0) / 100
            point = self._at(inside.x + share * width, inside, outside, slack)
            if not np.isfinite(point.value):
                break
            points.append(point)
            if abs(self.height(point) - self.end) < _TOLERANCE:
                return point
            inside, outside = (point, outside) if self.height(point) < self.end else (inside, point)
        return "failed"
