"""Pontryagin's conditions for a control problem, with H = cost + λ·f to be minimised.

With delays they are those of Göllmann, Kern and Maurer (2009): what a level or a control does a
delay later counts too, for as long as that lies before the end.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import sympy as sp

from tbjax.algebra.checks import FEWEST_DRAWS, TOLERANCE, draws, evaluate, require_agreement
from tbjax.algebra.equations import Equations, at_each
from tbjax.algebra.refusal import NoFormulaError, TimeLimit
from tbjax.algebra.symbols import ANY, POSITIVE, Point, Symbols, exact
from tbjax.algebra.translation import derivative
from tbjax.core.control.costs import COST, SPENDING, final_cost
from tbjax.core.control.problem import ControlProblem
from tbjax.core.groups.entries import entries_of
from tbjax.core.model import Model
from tbjax.core.names import base_name
from tbjax.core.values import Values
from tbjax.xla.interpreter import entrywise
from tbjax.xla.quick_jit import QuickJit

_COSTATES = ("lambda", "psi", "xi", "costate")
_GRID = 17  # values of a control, of which none may beat its formula


def controlled_symbols(
    problem: ControlProblem, model: Model, at: float | None
) -> tuple[Symbols, list[sp.Symbol]]:
    """The symbols of `model`, and those of them that are the problem's controls."""
    own = {*problem.model.parameters, *problem.weights, *problem.changes}
    symbols = Symbols(model, at, as_numbers=model.parameters.keys() - own)
    controls = []
    for key, (lower, upper) in problem.controls.items():
        whole = symbols.p[base_name(key)]
        chosen = np.ravel(whole[entries_of(key, whole.shape, model.strata).where])
        for symbol, low, high in zip(chosen, lower.flat, upper.flat, strict=True):
            symbols.ranges[symbol] = float(low), float(high)
            controls.append(symbol)
    symbols.varying.update(controls)
    return symbols, controls


class Hamiltonian:
    """The `formula` of H and the `running_cost` in it, with the `costates` of the compartments."""

    def __init__(
        self, problem: ControlProblem, symbols: Symbols, controls: list[sp.Symbol], limit: TimeLimit
    ) -> None:
        """`symbols` are those of the problem's priced model."""
        self.problem, self.controls = problem, controls
        self.symbols, self.equations = symbols, Equations(symbols, limit)
        self._system = symbols.model.system
        letter = next(
            (x for x in _COSTATES if all(f"{x}_{y}" not in symbols.named for y in symbols.state)),
            _COSTATES[-1],
        )
        self.costates = [symbols.new(f"{letter}_{x}", ANY) for x in symbols.state]
        self.multiplier = symbols.new("nu", POSITIVE) if problem.budgeted else sp.S.Zero
        symbols.varying.update([*self.costates, *self.multiplier.free_symbols])

        def costs(*arguments: Any) -> list[jax.Array]:
            rates = self._system.rates(*arguments)
            return [rates[COST], rates[SPENDING] if problem.budgeted else jnp.zeros(())]

        arguments = self.equations.arguments
        cost, spending = self.equations.translation.formulas(costs, *arguments, limit=limit)
        self.running_cost = cost.item()
        self._costs = self.running_cost + self.multiplier * spending.item()
        # Flow by flow, so that each has the same form where it leaves and where it arrives.
        self._changes = self.equations.change(self.equations.rates, limit)
        pairs = zip(self.costates, self.equations.derivatives, strict=True)
        self.formula = sp.Add(self._costs, *(costate * change for costate, change in pairs))

        self._arguments = (np.array(self.costates, dtype=object), self.multiplier, *arguments)
        points = self._draws()
        expected = at_each(self._engine, self._arguments, points)
        with limit:
            require_agreement([self.formula], points, expected)

    def _engine(self, costates: jax.Array, multiplier: jax.Array, *arguments: Any) -> jax.Array:
        rates = self._system.rates(*arguments)
        spending = multiplier * rates[SPENDING] if self.problem.budgeted else 0.0
        return rates[COST] + spending + costates @ self.equations.field(*arguments)

    def _draws(self) -> list[Point]:
        """Their times run up to just before the end, where what is delayed no longer counts."""
        points, start, end = draws(self.symbols), self.problem.start, self.problem.end
        shares = np.linspace(0.03, 0.999, len(points))
        times = ({self.symbols.t: start + share * (end - start)} for share in shares)
        return [point | time for point, time in zip(points, times, strict=True)]

    def _later(self, formula: sp.Expr, delay: sp.Symbol) -> sp.Expr:
        symbols = self.symbols
        moving = formula.free_symbols & {*symbols.state, *symbols.varying, *symbols.shifts}
        later = {x: symbols.shifted(x, delay) for x in sorted(moving, key=str)}
        return formula.xreplace(later | {symbols.t: symbols.t + delay})

    @functools.cached_property
    def _delays(self) -> dict[sp.Symbol, sp.Expr]:
        """For each, 1 while its effect comes before the end, and 0 after."""
        t, end = self.symbols.t, exact(self.problem.end)
        delays = [self.symbols.p[name].item() for name in self._system.delays]
        return {delay: sp.Piecewise((1, t < end - delay), (0, True)) for delay in delays}

    def _slope(self, symbol: sp.Symbol, sign: int = 1) -> sp.Expr:
        """Of H in a level or a control, with what that does after each delay."""

        def partial(x: sp.Symbol) -> sp.Expr:
            terms = sp.Add.make_args(sign * derivative(self._costs, x))
            costs = sp.Add(*(sp.Mul(*term.as_content_primitive()) for term in terms))
            # λ_S·a - λ_E·a is written (λ_S - λ_E)·a.
            like: dict[sp.Expr, sp.Expr] = {}
            for costate, change in zip(self.costates, self._changes, strict=True):
                for term in sp.Add.make_args(sign * derivative(change, x)):
                    number, rest = term.as_coeff_Mul()
                    like[rest] = like.get(rest, 0) + number * costate
            return costs + sp.Add(*(rest * each for rest, each in like.items()))

        total = partial(symbol)
        for delay, counts in self._delays.items():
            total += counts * self._later(partial(self.symbols.shifted(symbol, -delay)), delay)
        return total

    @functools.cached_property
    def _whole(self) -> tuple[list[sp.Expr], QuickJit]:
        """The engine's H, now and after each delay, with its gradient: as a function of rows of
        numbers, and what each column stands for."""
        parts = [(sp.S.One, self._arguments)]
        for delay, counts in self._delays.items():
            shift = functools.partial(entrywise, functools.partial(self._later, delay=delay))
            parts.append((counts, jax.tree.map(shift, self._arguments)))
        entries = list(dict.fromkeys(x for leaf in jax.tree.leaves(parts) for x in np.ravel(leaf)))
        places = jax.tree.map(lambda leaf: entrywise(entries.index, leaf).astype(int), parts)

        def whole(row: jax.Array) -> Any:
            filled = jax.tree.map(lambda place: row[place], places)
            return sum(counts * self._engine(*arguments) for counts, arguments in filled)

        return entries, QuickJit(jax.vmap(jax.value_and_grad(whole)))

    def _check_slopes(self, slopes: dict[sp.Symbol, sp.Expr], limit: TimeLimit) -> None:
        entries, engine = self._whole
        points = self._draws()
        gradients = np.asarray(engine(np.array([evaluate(entries, x) for x in points]))[1])
        with limit:
            expected = gradients[:, [entries.index(x) for x in slopes]]
            require_agreement(slopes.values(), points, expected)

    def adjoints(self, limit: TimeLimit) -> list[sp.Expr]:
        """The costates' derivatives."""
        with limit:
            found = {x: self._slope(x, -1) for x in self.symbols.state}
        self._check_slopes({x: -each for x, each in found.items()}, limit)
        return list(found.values())

    def gradients(self, limit: TimeLimit) -> dict[sp.Symbol, sp.Expr]:
        """∂H/∂u for each control."""
        with limit:
            found = {u: self._slope(u) for u in self.controls}
        self._check_slopes(found, limit)
        return found

    def terminal(self, limit: TimeLimit) -> tuple[sp.Expr, list[sp.Expr]]:
        """The terminal cost, and the costates at the end."""
        problem, symbols, system = self.problem, self.symbols, self._system

        def cost(y: Values, p: Values) -> jax.Array:
            end = jnp.asarray(problem.end)
            return final_cost(problem.terminal_cost, problem.controlled, end, y, p)

        def with_slopes(y: Values, p: Values) -> jax.Array:
            return jnp.append(cost(y, p), system.flatten(jax.grad(cost)(y, p)))

        found = self.equations.translation.formulas(cost, symbols.y, symbols.p, limit=limit).item()
        points = self._draws()
        expected = at_each(with_slopes, (symbols.y, symbols.p), points)
        with limit:
            slopes = [derivative(found, x) for x in symbols.state]
            require_agreement([found, *slopes], points, expected)
        return found, slopes

    def control(self, u: sp.Symbol, gradient: sp.Expr, limit: TimeLimit) -> sp.Expr:
        """The value within its bounds that minimises H, with any other controls held."""
        if self.problem.change_every is not None or self.problem.max_growth:
            raise NoFormulaError(
                "With `change_every` or `max_growth` a control cannot be chosen anew at each "
                "moment, so it has no formula. `gradients` has ∂H/∂u."
            )
        with limit:
            candidates = self._minimisers(u, gradient)
        for formula in candidates:
            if self._minimises(u, formula, limit):
                return formula
        raise NoFormulaError(
            f"No root of ∂H/∂{u} = 0 in closed form minimises the numerical engine's Hamiltonian. "
            "`gradients` has ∂H/∂u."
        )

    def _minimisers(self, u: sp.Symbol, gradient: sp.Expr) -> list[sp.Expr]:
        lower, upper = map(exact, self.symbols.ranges[u])
        is_bounded, curvature = lower.is_finite and upper.is_finite, derivative(gradient, u)
        if lower == upper:
            return [lower]
        if not gradient.has(u):
            if not is_bounded:
                raise NoFormulaError(f"H is linear in {u}, and has no minimum without both bounds.")
            return [sp.Piecewise((upper, gradient < 0), (lower, True), evaluate=False)]
        is_convex = self.symbols.sign(curvature) == 1
        if not curvature.has(u) and not any(x.has(u) for x in gradient.atoms(sp.Rel)):
            slope = gradient.xreplace({u: sp.S.Zero})
            best = self._quotient(slope, curvature)
            if lower.is_finite:
                best = sp.Max(lower, best, evaluate=False)
            if upper.is_finite:
                best = sp.Min(upper, best, evaluate=False)
            if is_convex:
                return [best]
            if is_bounded:  # where the parabola opens downwards, the lower of its ends
                falls = slope + curvature * (lower + upper) / 2 < 0
                cases = (best, curvature > 0), (upper, falls), (lower, True)
                return [sp.Piecewise(*cases, evaluate=False)]
        if not is_convex:
            raise NoFormulaError(
                f"H is not known to be convex in {u}, so a root of ∂H/∂{u} = 0 need not be its "
                "minimum. `gradients` has ∂H/∂u."
            )
        # The terms without the control are one symbol meanwhile, which spares the solver.
        (others, own), rest = gradient.as_independent(u, as_Add=True), sp.Dummy()
        roots = sp.solve(own + rest, u, simplify=False, check=False)
        ends = []
        for bound, relation in ((lower, sp.Ge), (upper, sp.Le)):
            slope = gradient.xreplace({u: bound})
            if bound.is_finite and not slope.has(sp.nan, sp.zoo):
                ends.append((bound, relation(slope, 0)))
        return [
            sp.Piecewise(*ends, (root.xreplace({rest: others}), True), evaluate=False)
            for root in roots
        ]

    def _quotient(self, slope: sp.Expr, curvature: sp.Expr) -> sp.Expr:
        """-slope / curvature, with the sign taken into the differences of costates."""
        terms = []
        for term in sp.Add.make_args(slope):
            factors = sp.Mul.make_args(term)
            difference = next((x for x in factors if x.is_Add and x.has(*self.costates)), None)
            terms.append(-term if difference is None else (term / difference) * (-difference))
        return sp.Add(*terms) / curvature

    def _minimises(self, u: sp.Symbol, formula: sp.Expr, limit: TimeLimit) -> bool:
        """Whether the engine's H is least at the formula's value, at every draw."""
        entries, engine = self._whole
        place, (lower, upper) = entries.index(u), self.symbols.ranges[u]
        shifts = self.symbols.at_rest()
        costates = [x for x in self.symbols.ranges if shifts.get(x, x) in self.costates]

        def along(point: Point, values: Any) -> tuple[np.ndarray, np.ndarray]:
            rows = np.tile(evaluate(entries, point), (_GRID, 1))
            rows[:, place] = values
            heights, gradients = jax.device_get(engine(rows))
            return heights, gradients[:, place]

        checked = 0
        for number, point in enumerate(self._draws()):
            # Costates at random would leave the control on a bound. These are scaled to lie about
            # those that make the drawn value of it stationary.
            drawn = point[u]
            bare = along(point | dict.fromkeys(costates, 0.0), drawn)[1][0]
            pull = along(point, drawn)[1][0] - bare
            scale = -bare / pull * (0.9, -3.0, 30.0)[number % 3] if bare and pull else 1.0
            if not math.isfinite(scale):
                continue
            point = point | {x: scale * point[x] for x in costates}
            with limit:
                (best,) = evaluate([formula], point)
            if not lower <= best <= upper:
                return False
            reach = abs(best) + abs(drawn)
            ends = np.where(
                np.isfinite([lower, upper]), [lower, upper], [best - reach, best + reach]
            )
            heights, slopes = along(point, [best, *np.linspace(ends[0], ends[1], _GRID - 1)])
            allowed = TOLERANCE * (abs(bare) + abs(scale * pull))
            can_fall = (slopes[0] > allowed and best > lower) or (
                slopes[0] < -allowed and best < upper
            )
            if can_fall or not heights[0] <= np.nanmin(heights) + 1e-12 * abs(heights[0]):
                return False
            checked += 1
        return checked >= FEWEST_DRAWS
