"""The formulas of a model and of a control problem, each worked out when first asked for."""

import abc
import functools
import warnings
from collections.abc import Iterable
from typing import Any

import sympy as sp

from tbjax.algebra import reproduction
from tbjax.algebra.endemic import Endemic, EndemicPolynomial
from tbjax.algebra.equations import Equations
from tbjax.algebra.parts import Formulas, attempt, part
from tbjax.algebra.pontryagin import Hamiltonian, controlled_symbols
from tbjax.algebra.refusal import NoFormulaError, TimeLimit
from tbjax.algebra.steady import AtRest, DiseaseFree
from tbjax.algebra.symbols import Symbols
from tbjax.core.arrays import as_finite
from tbjax.core.control.problem import ControlProblem, priced
from tbjax.core.model import Model
from tbjax.errors import InputError, TbjaxError, TbjaxWarning

_LONGEST = 1_000_000  # seconds that a timer can be set to


class ModelFormulas(abc.ABC):
    def __init__(self, table: Symbols, at: float | None, time_limit: float) -> None:
        seconds = as_finite(time_limit, "The time limit")
        if seconds.ndim or not 0 < seconds <= _LONGEST:
            raise InputError(
                f"The time limit must be over 0 and at most {_LONGEST:,} s, not {time_limit!r}."
            )
        self.model, self.table, self.at, self.time_limit = table.model, table, at, float(seconds)
        self.outcomes: dict[str, Any] = {}
        self._caveats: list[str] = []
        if self.model.events:
            self._caveats.append(
                f"The equations hold between the events: {', '.join(self.model.events)}."
            )

    @abc.abstractmethod
    def _shown(self, name: str) -> str:
        """One part as a notebook shows it."""

    def _limit(self) -> TimeLimit:
        return TimeLimit(self.time_limit)

    def _named(self, name: str, kind: str, entries: Any) -> Formulas:
        return Formulas(kind, entries, functools.partial(self._shown, name))

    def _by_compartment(self, name: str, formulas: Any) -> Formulas:
        return self._named(name, "compartment", zip(self.table.state, formulas, strict=True))

    def _warn(self, notes: list[str]) -> None:
        self._caveats += notes
        for note in notes:
            warnings.warn(note, TbjaxWarning, stacklevel=2)

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        """By name. A delayed level is named as `S(t - tau)`."""
        return dict(self.table.named)

    @property
    def values(self) -> dict[sp.Symbol, float]:
        """The parameters' values, for `subs`."""
        return dict(self.table.values)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the parts worked out so far have had to assume."""
        return tuple(dict.fromkeys([*self.table.notes, *self._caveats]))

    # The equations

    @part
    def _equations(self) -> Equations:
        return Equations(self.table, self._limit())

    @part
    def equations(self) -> Formulas:
        """Each compartment's derivative."""
        return self._by_compartment("equations", self._equations.derivatives)

    @part
    def schedules(self) -> Formulas:
        """The parameters that vary, as functions of `t`. Elsewhere each is one symbol."""
        equations, limit, found = self._equations, self._limit(), {}
        for name in (n for n, p in self.model.parameters.items() if callable(p.value)):
            formulas = attempt(functools.partial(equations.schedule, name, limit))
            if isinstance(formulas, TbjaxError):
                found[name] = formulas
            else:
                found.update(zip(self.table.p[name].flat, formulas.flat, strict=True))
        return self._named("schedules", "parameter that varies", found)

    @part
    def jacobian(self) -> sp.ImmutableMatrix:
        """Of the equations, in the present state. Rows and columns are in their order."""
        return self._equations.jacobian(None, self._limit())

    @part
    def delayed_jacobians(self) -> Formulas:
        """For each delay, the Jacobian in the state that long ago."""
        limit = self._limit()
        found = {name: self._equations.jacobian(name, limit) for name in self.model.delays}
        return self._named("jacobian", "delay", found)

    # R0

    @part
    def _at_rest(self) -> AtRest:
        if self.model.system.is_large:
            raise NoFormulaError(
                f"With {len(self.table.state)} levels, R0 and the equilibria have no formulas that "
                "anyone could read. tb.r0 and tb.equilibria give their values."
            )
        rest = AtRest(self._equations, self.at, self._limit())
        self._caveats += rest.notes
        self._warn(rest.warnings)
        return rest

    @part
    def _disease_free(self) -> DiseaseFree:
        found = DiseaseFree(self._at_rest, self._limit())
        self._warn(found.warnings)
        return found

    @part
    def disease_free(self) -> Formulas:
        """Each compartment's level without infection."""
        return self._by_compartment("disease_free", self._disease_free.levels)

    @property
    def infected(self) -> tuple[str, ...]:
        """The rows and columns of F and V."""
        return tuple(x.name for x in self.table.infected)

    @part
    def _matrices(self) -> reproduction.Matrices:
        return reproduction.matrices(self._disease_free, self._limit())

    @property
    def F(self) -> sp.ImmutableMatrix:
        """New infections, linearised at the disease-free state."""
        return self._matrices.new_infections

    @property
    def V(self) -> sp.ImmutableMatrix:
        """All other transitions of the infected."""
        return self._matrices.transitions

    @part
    def reproduction_numbers(self) -> Formulas:
        """One for each strain, named by the compartments that its infections enter."""
        found = reproduction.reproduction_numbers(self._disease_free, self._matrices, self._limit())
        return self._named("r0", "strain", found)

    @property
    def r0(self) -> sp.Expr:
        """The spectral radius of F V⁻¹: the largest of the `reproduction_numbers`."""
        return reproduction.largest(self.reproduction_numbers)

    @property
    def r0_value(self) -> float:
        """The numerical engine's R0, with the model's own values."""
        return float(self._at_rest.found[0].r0)

    @part
    def _slopes(self) -> reproduction.Slopes:
        return reproduction.slopes(self._disease_free, self.reproduction_numbers, self._limit())

    @part
    def elasticities(self) -> Formulas:
        """(θ/R0) ∂R0/∂θ for each parameter."""
        return self._named("elasticities", "parameter", self._slopes.elasticities)

    @part
    def r0_derivatives(self) -> Formulas:
        """∂R0/∂θ for each parameter."""
        return self._named("r0_derivatives", "parameter", self._slopes.derivatives)

    # The endemic state

    @part
    def _endemic(self) -> Endemic:
        return Endemic(self._at_rest, self._limit())

    @property
    def endemic_polynomial(self) -> EndemicPolynomial:
        return self._endemic.polynomial

    @part
    def endemic(self) -> Formulas:
        """Each compartment's level at the endemic state, which exists where all are positive."""
        if (degree := self.endemic_polynomial.degree) > 1:
            raise NoFormulaError(
                f"The endemic states are roots of a polynomial of degree {degree}, and there may "
                "be several. `endemic_polynomial` has it."
            )
        return self._named("endemic", "compartment", self._endemic.state)

    def in_terms_of_r0(self, formulas: Iterable[sp.Expr]) -> list[sp.Expr]:
        """For print, each with `reproduction.R0` taken out where that makes it shorter."""
        formulas, limit = list(formulas), self._limit()

        def shortened() -> list[sp.Expr]:
            free = self._disease_free
            return [reproduction.in_terms_of_r0(each, self.r0, free, limit) for each in formulas]

        found = attempt(shortened)
        return formulas if isinstance(found, TbjaxError) else found


class ControlFormulas(ModelFormulas):
    """Pontryagin's conditions, and the formulas of the problem's model under its `changes`, or
    else of a `model` with the same equations."""

    def __init__(
        self, problem: ControlProblem, time_limit: float, model: Model | None = None
    ) -> None:
        at = problem.start if model is None else None
        model = model or problem.model.replace(parameters=problem.changes)
        super().__init__(controlled_symbols(problem, model, at)[0], at, time_limit)
        self.problem, costed = problem, priced(problem).replace(parameters=problem.changes)
        self.priced_table, self.control_symbols = controlled_symbols(problem, costed, problem.start)
        if self.model.events:
            self._caveats.append("The costates may jump at events, and those jumps are not given.")

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        return self.table.named | self.priced_table.named

    @property
    def values(self) -> dict[sp.Symbol, float]:
        """Of the parameters and the weights, without the controls."""
        return {x: v for x, v in self.priced_table.values.items() if x not in self.control_symbols}

    @part
    def conditions(self) -> Hamiltonian:
        found = Hamiltonian(self.problem, self.priced_table, self.control_symbols, self._limit())
        self._caveats += self.priced_table.notes
        if self.problem.budgeted:
            self._caveats.append(
                f"H includes the spending times {found.multiplier}, the budget's multiplier. That "
                "is constant over the period of each budget, and zero where none binds."
            )
        return found

    @property
    def hamiltonian(self) -> sp.Expr:
        """H = cost + λ·f. The cost is discounted, so the costates are present values."""
        return self.conditions.formula

    @property
    def running_cost(self) -> sp.Expr:
        return self.conditions.running_cost

    @part
    def costates(self) -> Formulas:
        """The symbol of each compartment's costate: `lambda_S` for S."""
        return self._by_compartment("adjoints", self.conditions.costates)

    @part
    def adjoints(self) -> Formulas:
        """The derivative of each compartment's costate, -∂H/∂x."""
        return self._by_compartment("adjoints", self.conditions.adjoints(self._limit()))

    @part
    def _terminal(self) -> tuple[sp.Expr, list[sp.Expr]]:
        return self.conditions.terminal(self._limit())

    @property
    def terminal_cost(self) -> sp.Expr:
        return self._terminal[0]

    @part
    def end_conditions(self) -> Formulas:
        """Each costate at the end."""
        return self._by_compartment("adjoints", self._terminal[1])

    @part
    def gradients(self) -> Formulas:
        """∂H/∂u for each control."""
        return self._named("controls", "control", self.conditions.gradients(self._limit()))

    @part
    def switching_functions(self) -> Formulas:
        """∂H/∂u for each control in which H is linear. The control is on its upper bound where
        this is negative and on its lower where positive; where it stays zero it is singular."""
        linear = {u: slope for u, slope in self.gradients.items() if not slope.has(sp.Symbol(u))}
        return self._named("controls", "control in which H is linear", linear)

    @part
    def controls(self) -> Formulas:
        """The value of each control, within its bounds, that minimises H."""
        gradients, limit = self.gradients, self._limit()
        found = {
            u: attempt(functools.partial(self.conditions.control, u, gradients[u], limit))
            for u in self.control_symbols
        }
        return self._named("controls", "control", found)
