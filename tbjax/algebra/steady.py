"""A model at rest, as R0 and equilibria see it, and its disease-free state."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import sympy as sp

from tbjax.algebra.checks import agrees, draws, evaluate, require_agreement
from tbjax.algebra.equations import Equations, substituted
from tbjax.algebra.refusal import NoFormulaError, TimeLimit
from tbjax.algebra.symbols import Point, numbers
from tbjax.analysis.autonomous import AutonomousSystem, freeze
from tbjax.analysis.reproduction.disease_free import settling_entries, uninfected
from tbjax.analysis.reproduction.next_generation import (
    Generations,
    caveats,
    checked_generations,
    disease_free_warnings,
    generations,
)
from tbjax.analysis.reproduction.thresholds import held_constant
from tbjax.analysis.susceptible_pools import susceptible_pools
from tbjax.core.equations.dynamics import Dynamics
from tbjax.core.values import Values

State = dict[sp.Symbol, sp.Expr]

_ZERO = sp.S.Zero
_CHOICES = (sp.Rel, sp.Max, sp.Min)


class AtRest:
    """The flows with time held still and no imported infection, and what the engine has `found`
    at each of the `points`. The first point holds the model's own values."""

    def __init__(self, equations: Equations, at: Any, limit: TimeLimit) -> None:
        self.equations, self.symbols = equations, equations.symbols
        symbols, declared = self.symbols, equations.symbols.model
        self.model = held_constant(declared, declared.parameters, at)
        self.autonomous = freeze(self.model.dynamics(), self.model.infected, symbols.date)
        # A function for the initial state reads the parameters of its own date.
        own = checked_generations(declared if declared.dynamics().initial else self.model, at)
        own = jax.device_get(own)
        self.notes, self.warnings = list(caveats(declared, own, at)), disease_free_warnings(own)

        self._own = symbols.values | {symbols.t: symbols.date}
        self.held = self._must_stay_zero(own)
        self.points = [self._own, *map(self.allowed, draws(symbols))]
        self.found = [own, *map(self.generations, self.points[1:])]

        constraint, p = equations.system.constraint, symbols.p
        if constraint is not None:
            p = equations.translation.formulas(constraint.at_rest, p, limit=limit)
        pairs = zip(jax.tree.leaves(symbols.p), jax.tree.leaves(p), strict=True)
        self._fixed = {x: new for old, now in pairs for x, new in np.broadcast(old, now)}
        self._fixed |= dict.fromkeys(self.held, _ZERO)
        with limit:
            self.rates = self._without_imports()
        entries = (entry for rate in self.rates.values() for entry in rate.flat)
        self._choices = {choice for entry in entries for choice in entry.atoms(*_CHOICES)}

    def allowed(self, point: Point) -> Point:
        return point | dict.fromkeys(self.held, 0.0)

    def dynamics(self, point: Point) -> Dynamics:
        return self.autonomous.dynamics.with_values(dict(numbers(self.symbols.p, point)), {})

    def generations(self, point: Point) -> Generations:
        dates = jnp.asarray(self.model.date()), jnp.asarray(float(point[self.symbols.t]))
        return jax.device_get(generations(self.dynamics(point), self.model.infected, *dates))

    def _must_stay_zero(self, own: Generations) -> list[sp.Symbol]:
        """Parameters that are zero, and must be for the model to have its R0 and its steady state,
        such as a rate of relapse from a class that is not among the infected."""
        drawn, held = draws(self.symbols)[0], []
        for symbol in (x for x, value in self.symbols.values.items() if value == 0):
            moved = self.generations(self._own | {symbol: drawn[symbol]})
            if np.isnan(moved.r0) or (own.steady and not moved.steady):
                held.append(symbol)
                self.warnings.append(f"R0 and the equilibria are for {symbol} = 0, as it is now.")
        return held

    def _without_imports(self) -> dict[str, np.ndarray]:
        system, infected, symbols = self.equations.system, self.model.infected, self.symbols
        inside = {*infected, *susceptible_pools(system, infected)}
        own = {n: rate for n, rate in self.equations.rates.items() if not system.flows[n].imported}
        rates = substituted(own, self._fixed)
        present = substituted(rates, symbols.at_rest())
        for name, rate in substituted(present, dict.fromkeys(symbols.infected, _ZERO)).items():
            flow = system.flows[name]
            arrives = flow.target in infected and flow.source not in inside
            if arrives and not any(entry.has(sp.nan) for entry in rate.flat):
                rates[name] = np.asarray(rates[name] - rate, dtype=object)
        return rates

    def field(self, limit: TimeLimit) -> sp.Matrix:
        """The derivatives of a state that has always been as it is."""
        return self.equations.change(self.rates, limit).xreplace(self.symbols.at_rest())

    def initial(self, limit: TimeLimit, *, infected: bool) -> State:
        """The initial state, or the same people with none of them infected."""

        def state(p: Values) -> jax.Array:
            dynamics = self.autonomous.dynamics.with_values(dict(p), {})
            frozen: AutonomousSystem = freeze(dynamics, self.model.infected, self.symbols.date)
            y = dynamics.initial_state(self.model.date())
            return dynamics.system.flatten(y) if infected else uninfected(frozen, y)

        levels = self.equations.translation.formulas(state, self.symbols.p, limit=limit)
        with limit:
            return dict(zip(self.symbols.state, map(self.settled, levels), strict=True))

    def settled(self, formula: sp.Expr) -> sp.Expr:
        """Once levels have been put in, with the choices on them made that positive parameters
        always make the same way. One that the model makes on parameters alone is kept."""

        def decided(choice: Any) -> Any:
            if len(choice.args) != 2 or choice in self._choices:
                return choice
            first, second = choice.args
            if (sign := self.symbols.sign(first - second)) is None:
                return choice
            if isinstance(choice, sp.Rel):
                return choice.func(sign, 0)
            return first if (sign > 0) == isinstance(choice, sp.Max) else second

        return formula.replace(lambda each: isinstance(each, _CHOICES), decided)


def conserved_sums(field: dict[sp.Symbol, sp.Expr]) -> State:
    """Each sum of compartments that the derivatives keep, by a compartment whose equation it can
    replace: the earliest that will do."""
    terms = [sp.expand(each).as_coefficients_dict() for each in field.values()]
    kinds = {kind for each in terms for kind in each}
    weights = sp.Matrix([[each.get(kind, 0) for each in terms] for kind in kinds]).nullspace()
    if not weights:
        return {}
    reduced, pivots = sp.Matrix.hstack(*weights).T.rref()
    levels = list(field)
    return {levels[pivot]: reduced.row(row).dot(levels) for row, pivot in enumerate(pivots)}


def is_linear(formula: sp.Expr, unknowns: Sequence[sp.Symbol]) -> bool:
    return not any(formula.diff(x).has(*unknowns) for x in unknowns if formula.has(x))


def solve_linear(rest: AtRest, zeros: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> State:
    """The hidden solution of linear equations; nothing if they do not settle it."""
    system = sp.Matrix(zeros)
    constant = system.xreplace(dict.fromkeys(unknowns, _ZERO))
    found = rest.equations.brackets.solve(system.jacobian(unknowns), -constant)
    return {} if found is None else dict(zip(unknowns, found, strict=True))


class DiseaseFree:
    """The state as `hidden` products of brackets and as `levels`, with the `points` at which the
    engine reaches it and what it has `found` there."""

    def __init__(self, rest: AtRest, limit: TimeLimit) -> None:
        self.rest = rest
        self.warnings: list[str] = []
        brackets, own = rest.equations.brackets, rest.found[0]
        candidates = self._steady_states(limit) if own.steady else []
        count = len(candidates)
        if not own.steady or own.conserved:
            candidates.append(rest.initial(limit, infected=False))
        with limit:
            shown = [[brackets.show(state[x]) for x in rest.symbols.state] for state in candidates]
            reached = np.array([self._is_reached(levels) for levels in shown])
            if not count and own.steady and not own.conserved:
                raise NoFormulaError("The disease-free equations have no solution in closed form.")
            best = max(range(len(shown)), key=lambda i: (reached[i, 0], reached[i].sum()))
            # Where the engine goes to another of the solutions, this one says nothing.
            elsewhere = ~reached[best] & reached[:count].any(axis=0)
            kept = [0, *(i for i in range(1, len(rest.points)) if not elsewhere[i])]
            self.points, self.found = [rest.points[i] for i in kept], [rest.found[i] for i in kept]
            self.hidden = {x: brackets.hide(candidates[best][x]) for x in rest.symbols.state}
            self.levels = [brackets.show(level) for level in self.hidden.values()]
            require_agreement(self.levels, self.points, [each.state for each in self.found])
        if own.steady and not all(each.steady for each in self.found):
            self.warnings.append(
                "The population is steady without infection only because some rates happen to "
                "balance. For other values the formulas are those of the initial population, taken "
                "as uninfected."
            )
        if count > 1:
            self.warnings.append(
                "Without infection there are several steady states. This is the one that the "
                "model reaches with its own values."
            )

    def _is_reached(self, levels: Sequence[sp.Expr]) -> list[np.bool_]:
        pairs = zip(self.rest.points, self.rest.found, strict=True)
        return [agrees(evaluate(levels, point), each.state[None]).all() for point, each in pairs]

    def _steady_states(self, limit: TimeLimit) -> list[State]:
        rest, symbols = self.rest, self.rest.symbols
        empty = dict.fromkeys(symbols.infected, _ZERO)
        whole, entries = rest.field(limit), settling_entries(rest.autonomous)
        with limit:
            field = {symbols.state[i]: rest.settled(whole[i].xreplace(empty)) for i in entries}
            sums = conserved_sums(field) if field else {}
        needs_start = sums or len(field) + len(empty) < len(symbols.state)
        start = rest.initial(limit, infected=False) if needs_start else empty
        if not field:
            return [start]
        with limit:
            field |= {x: total - total.xreplace(start) for x, total in sums.items()}
            zeros, unknowns = list(field.values()), list(field)
            if all(is_linear(each, unknowns) for each in zeros):
                solutions = [solve_linear(rest, zeros, unknowns)]
            else:
                solutions = sp.solve(zeros, unknowns, dict=True, simplify=False)
        return [start | each for each in solutions if len(each) == len(unknowns)]
