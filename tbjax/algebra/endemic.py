"""The endemic state, or the polynomial whose positive roots give the endemic states.

As in a derivation by hand, one quantity is taken as known: the force of infection, or the level of
an infected compartment. The other levels then solve linear equations, and putting them back leaves
one equation in that quantity.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy as sp

from tbjax.algebra.checks import FEWEST_DRAWS, TOLERANCE, evaluate
from tbjax.algebra.equations import substituted
from tbjax.algebra.refusal import NoFormulaError, TimeLimit
from tbjax.algebra.steady import AtRest, State, conserved_sums, is_linear, solve_linear
from tbjax.algebra.symbols import POSITIVE, Point
from tbjax.analysis.equilibria.endemic import EquilibriumEquations
from tbjax.core.equations.dependence import tallies
from tbjax.xla.interpreter import entrywise

_SPREADS = np.linspace(0.3, 4, 150)  # of the draws, among which some must have an endemic state
_SAME_STATE = 1e-5


@dataclass(frozen=True)
class EndemicPolynomial:
    """Each positive root in `variable` at which the `levels` are positive is an endemic state."""

    variable: sp.Symbol
    definition: sp.Expr  # of the variable, in the compartments
    coefficients: tuple[sp.Expr, ...]  # from the highest power down
    levels: dict[str, sp.Expr]  # in the variable

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    def as_expr(self) -> sp.Expr:
        return sp.Add(*(c * self.variable**n for n, c in enumerate(reversed(self.coefficients))))


class Endemic:
    """The `polynomial` and, if its degree is one, the `state`."""

    def __init__(self, rest: AtRest, limit: TimeLimit) -> None:
        self._rest, self._brackets = rest, rest.equations.brackets
        symbols, system = rest.symbols, rest.equations.system
        unread = tallies(system, rest.autonomous.p) - set(rest.model.infected)
        self._live = [
            x for x, n in zip(symbols.state, system.owners, strict=True) if n not in unread
        ]

        field = self._of_the_live(rest.field(limit))
        with limit:
            if not all(each.is_rational_function(*self._live) for each in field.values()):
                raise NoFormulaError(
                    "The flows are no ratios of polynomials in the compartments, so the endemic "
                    "state has no polynomial. tb.equilibria finds it."
                )
            sums = conserved_sums(field)
        if sums and system.delays:
            raise NoFormulaError(
                "The model conserves people who wait in a delay, so the endemic state depends on "
                "its history. tb.equilibria finds it."
            )
        start = rest.initial(limit, infected=True) if sums else {}
        self._totals = {x: total - total.xreplace(start) for x, total in sums.items()}

        found = self._by_force(limit) or self._by_level(field, limit)
        if found is None:
            raise NoFormulaError(
                "No one force of infection or compartment settles an endemic state. The model may "
                "have none, or several strains or groups. tb.equilibria finds any that there are."
            )
        self.polynomial, self.state = found, {}
        if found.degree == 1:
            with limit:
                root = {found.variable: -found.coefficients[1] / found.coefficients[0]}
                for name, level in found.levels.items():
                    self.state[name] = self._brackets.tidy(level.xreplace(root))
        self._check(limit)

    def _of_the_live(self, change: sp.Matrix) -> State:
        """With the uninfected first, whose equations a conserved sum should replace."""
        symbols = self._rest.symbols
        order = sorted(self._live, key=lambda x: x in symbols.infected)
        return {x: change[symbols.state.index(x)] for x in order}

    def _forces(self, rates: dict[str, np.ndarray]) -> Iterator[sp.Expr]:
        """Each rate of new infection for each person at risk, less its constant factors."""
        symbols, flows = self._rest.symbols, self._rest.equations.system.flows
        for name, rate in rates.items():
            source = flows[name].source
            if flows[name].new_infection and source and source not in self._rest.model.infected:
                for entry, level in np.broadcast(rate, symbols.y[source]):
                    force = self._brackets.tidy(entry / level)
                    if force.has(*symbols.infected):
                        yield force.as_independent(*self._live, as_Add=False)[1]

    def _by_force(self, limit: TimeLimit) -> EndemicPolynomial | None:
        rest, live = self._rest, self._live
        z = sp.Dummy()
        with limit:
            rates = substituted(rest.rates, rest.symbols.at_rest())
            force = next(self._forces(rates), None)
            if force is None:
                return None

            def in_force(rate: sp.Expr) -> sp.Expr:
                terms = sp.Add.make_args(rate)
                return sp.Add(
                    *(
                        t if is_linear(t, live) else z * self._brackets.tidy(t / force)
                        for t in terms
                    )
                )

            rates = {name: entrywise(in_force, rate) for name, rate in rates.items()}
        field = self._of_the_live(rest.equations.change(rates, limit))
        with limit:
            if force.is_Symbol or not all(is_linear(each, live) for each in field.values()):
                return None
            variable = rest.symbols.new("x", POSITIVE)
            zeros = [each.xreplace({z: variable}) for each in (field | self._totals).values()]
            levels = solve_linear(rest, zeros, live)
            return self._closed(variable, force, levels, force - variable) if levels else None

    def _by_level(self, field: State, limit: TimeLimit) -> EndemicPolynomial | None:
        equations = field | self._totals
        with limit:
            for known in self._rest.symbols.infected:
                others = [x for x in self._live if x != known]
                zeros = [equations[x] for x in others]
                if not all(is_linear(each, others) for each in zeros):
                    continue
                if not (levels := solve_linear(self._rest, zeros, others)):
                    continue
                if found := self._closed(known, known, levels | {known: known}, equations[known]):
                    return found
        return None

    def _closed(
        self, variable: sp.Symbol, definition: sp.Expr, levels: State, last: sp.Expr
    ) -> EndemicPolynomial | None:
        """Put the levels into the `last` equation, and keep the factors that can vanish."""
        brackets, symbols = self._brackets, self._rest.symbols
        hidden = brackets.hide(last.xreplace(levels))
        if not any(levels.values()) or hidden == 0 or hidden.has(sp.nan, sp.zoo):
            return None
        factors = [brackets.show(x) for x, n in hidden.as_powers_dict().items() if n > 0]
        kept = sp.Mul(*(x for x in factors if x.has(variable) and symbols.sign(x) is None))
        coefficients: list[sp.Expr] = []
        while kept != 0:
            # By derivatives, since multiplying out would lose the brackets.
            coefficients.insert(0, brackets.hide(kept.xreplace({variable: sp.S.Zero})))
            kept = kept.diff(variable) / len(coefficients)
        if len(coefficients) < 2:
            return None
        sign = -1 if coefficients[0].could_extract_minus_sign() else 1
        return EndemicPolynomial(
            variable=variable,
            definition=definition,
            coefficients=tuple(brackets.show(sign * each) for each in coefficients),
            levels={x.name: brackets.show(levels[x]) for x in self._live},
        )

    def _states(self, point: Point) -> list[np.ndarray]:
        """The endemic states that the formulas give."""
        found = self.polynomial
        coefficients = evaluate(found.coefficients, point)
        roots = np.roots(coefficients) if np.isfinite(coefficients).all() else np.zeros(0)
        positive = [root.real for root in roots if root.imag == 0 and root.real > 0]
        states = [evaluate(found.levels.values(), point | {found.variable: x}) for x in positive]
        states = [state for state in states if not (state < 0).any()]
        if self.state and states:
            states.append(evaluate(self.state.values(), point))
        return states

    def _check(self, limit: TimeLimit) -> None:
        """Each state must be steady for the engine, and the engine's search must find no other."""
        rest, random = self._rest, np.random.default_rng(0)
        with limit:
            cases = [(rest.points[0], self._states(rest.points[0]))]
            for spread in _SPREADS:
                point = rest.allowed(rest.symbols.draw(random, spread))
                if states := self._states(point):
                    cases.append((point, states))
                if len(cases) > FEWEST_DRAWS:
                    break
            else:
                raise NoFormulaError(
                    "The polynomial gives no endemic state at any of the values tried, so it "
                    "cannot be checked."
                )
        for point, states in cases:
            model = rest.model.replace(parameters=dict(rest.dynamics(point).constants))
            population = states[0].sum() if states else rest.symbols.population
            engine = EquilibriumEquations.of(model, point[rest.symbols.t], population)
            errors = engine.newton_system(np.array(states))[2] if states else np.zeros(0)
            if not (errors <= TOLERANCE).all():
                raise NoFormulaError(
                    "The state that the formula gives is not steady in the numerical engine, so "
                    "it is withheld."
                )
            for other in engine.search(0, []):
                if not any(engine.distance(other, state) <= _SAME_STATE for state in states):
                    raise NoFormulaError(
                        "The numerical engine finds an endemic state that the formula lacks, so "
                        "it is withheld."
                    )
