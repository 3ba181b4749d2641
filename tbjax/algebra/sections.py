"""What is written of each part: its title, its equations and a sentence on them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import sympy as sp

from tbjax.algebra.brackets import size
from tbjax.algebra.derivation import ControlFormulas, ModelFormulas
from tbjax.algebra.escaping import text, text_in_math
from tbjax.algebra.parameter_table import ParameterTable
from tbjax.algebra.parts import Formulas
from tbjax.algebra.printing import R0, Printer, Row, number
from tbjax.algebra.refusal import NoFormulaError
from tbjax.core.names import base_name

_MOST_SYMBOLS = 6000  # in one section, which is some five pages
_MOST_ROWS = 20  # of one display


@dataclass
class Section:
    title: str
    rows: list[Row] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # plain text
    table: ParameterTable | None = None

    def for_document(self) -> str:
        parts = [rf"\subsection*{{{text(self.title)}}}", " ".join(map(text, self.remarks))]
        if self.table:
            parts.append("\n" + self.table.for_document())
        for first in range(0, len(self.rows), _MOST_ROWS):
            lines = (f"{left} &{right}" for left, right in self.rows[first : first + _MOST_ROWS])
            parts.append("\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}")
        return "\n".join(filter(None, parts))

    def for_notebook(self) -> list[str]:
        """Lines of an `aligned`."""
        lines = [rf"& \textbf{{{self.title}}}", *(f"& {text_in_math(x)}" for x in self.remarks)]
        lines += [f"& {self.table.for_notebook()}"] if self.table else []
        return lines + [f"{left} &{right}" for left, right in self.rows]


def _require_printable(formulas: Iterable[sp.Basic]) -> None:
    if (count := sum(map(size, formulas))) > _MOST_SYMBOLS:
        raise NoFormulaError(
            f"These formulas run to {count:,} symbols, too many to print. tb.symbolic has them."
        )


def _rate_of(name: str) -> str:
    return rf"\frac{{\mathrm{{d}}{name}}}{{\mathrm{{d}}t}}"


class ModelSections:
    """Each method fills in the section of its name."""

    titles: dict[str, str] = {  # noqa: RUF012
        "parameters": "Parameters",
        "equations": "Equations",
        "schedules": "Parameters that vary",
        "disease_free": "Disease-free state",
        "next_generation": "Next-generation matrices",
        "r0": "Basic reproduction number",
        "r0_derivatives": "Derivatives of the reproduction number",
        "elasticities": "Elasticities of the reproduction number",
        "jacobian": "Jacobian",
        "endemic": "Endemic state",
    }

    def __init__(self, formulas: ModelFormulas) -> None:
        self._formulas, self._printer = formulas, Printer(formulas.table)

    def _tex(self, name: str) -> str:
        return str(self._printer.doprint(sp.Symbol(name)))

    def _each(self, section: Section, formulas: Formulas, left: Callable[[str], str]) -> None:
        _require_printable(formulas.values())
        for name, formula in formulas.items():
            section.rows += self._printer.rows(left(self._tex(name)), formula)
        section.remarks += [f"{name}: {error}" for name, error in formulas.refused.items()]

    def _matrices(
        self, section: Section, named: dict[str, sp.Matrix], order: Iterable[str]
    ) -> None:
        _require_printable(entry for matrix in named.values() for entry in matrix.values())
        section.remarks.append(
            f"Rows and columns are in the order {', '.join(order)}. Entries not shown are zero."
        )
        for name, matrix in named.items():
            section.rows += self._printer.matrix_rows(name, matrix)

    def parameters(self, section: Section) -> None:
        if names := self._formulas.model.parameters:
            section.table = ParameterTable(self._formulas.table, self._printer, names)

    def equations(self, section: Section) -> None:
        self._each(section, self._formulas.equations, _rate_of)

    def schedules(self, section: Section) -> None:
        self._each(section, self._formulas.schedules, "{}(t)".format)

    def disease_free(self, section: Section) -> None:
        self._each(section, self._formulas.disease_free, "{}^{{0}}".format)

    def next_generation(self, section: Section) -> None:
        found = self._formulas
        self._matrices(section, {r"\mathbf{F}": found.F, r"\mathbf{V}": found.V}, found.infected)

    def r0(self, section: Section) -> None:
        numbers, r0 = self._formulas.reproduction_numbers, self._formulas.r0
        _require_printable([r0])
        if len(numbers) < 2:
            section.rows += self._printer.rows(R0, r0)
        else:
            names = [
                rf"\mathcal{{R}}_{{{','.join(map(self._tex, x.split(', ')))}}}" for x in numbers
            ]
            section.rows.append(Row(R0, rf"= \max({', '.join(names)})"))
            for name, formula in zip(names, numbers.values(), strict=True):
                section.rows += self._printer.rows(name, formula)
        section.remarks.append(f"With the model's values it is {self._formulas.r0_value:.6g}.")

    def r0_derivatives(self, section: Section) -> None:
        slopes = self._formulas.r0_derivatives
        self._each(section, slopes, lambda x: rf"\frac{{\partial {R0}}}{{\partial {x}}}")

    def elasticities(self, section: Section) -> None:
        section.remarks.append("Each is the percentage by which it changes for a rise of 1%.")
        self._each(section, self._formulas.elasticities, lambda x: rf"\Upsilon^{{{R0}}}_{{{x}}}")

    def jacobian(self, section: Section) -> None:
        found = self._formulas
        named = {rf"\mathbf{{J}}_{{{self._tex(n)}}}": m for n, m in found.delayed_jacobians.items()}
        if named:
            section.remarks.append(
                "The first is in the present state, and the rest in delayed ones."
            )
        self._matrices(section, {r"\mathbf{J}": found.jacobian} | named, found.equations)

    def endemic(self, section: Section) -> None:
        found, printer = self._formulas.endemic_polynomial, self._printer
        if found.degree == 1:
            section.remarks.append("It exists where these are positive.")
            state = self._formulas.endemic
            _require_printable(state.values())
            for name, level in zip(
                state, self._formulas.in_terms_of_r0(state.values()), strict=True
            ):
                section.rows += printer.rows(f"{self._tex(name)}^{{*}}", level)
            return
        _require_printable([*found.coefficients, *found.levels.values()])
        x, letter = printer.doprint(found.variable), printer.free("c", "a", "b")
        names = [f"{letter}_{{{power}}}" for power in range(found.degree, -1, -1)]
        powers = [*(f" {x}^{{{n}}}" for n in range(found.degree, 1, -1)), f" {x}", ""]
        section.remarks.append("Each positive root at which the levels are positive gives one.")
        section.rows.append(Row("0", "= " + " + ".join(map(str.__add__, names, powers))))
        if found.definition != found.variable:
            section.rows += printer.rows(x, found.definition)
        *higher, constant = found.coefficients
        coefficients = [*higher, *self._formulas.in_terms_of_r0([constant])]
        for name, coefficient in zip(names, coefficients, strict=True):
            section.rows += printer.rows(name, coefficient)
        for name, level in found.levels.items():
            section.rows += printer.rows(f"{self._tex(name)}^{{*}}", level)


class ControlSections(ModelSections):
    titles = ModelSections.titles | {
        "weights": "Controls and weights",
        "hamiltonian": "Objective and Hamiltonian",
        "adjoints": "Adjoint equations",
        "controls": "Optimal controls",
    }
    _formulas: ControlFormulas

    def __init__(self, formulas: ControlFormulas) -> None:
        super().__init__(formulas)
        self._printer = Printer(formulas.priced_table)

    def weights(self, section: Section) -> None:
        found, problem = self._formulas, self._formulas.problem
        names = dict.fromkeys(
            map(base_name, (*problem.controls, *problem.changes, *problem.weights))
        )
        section.remarks += [f"{problem.description.rstrip('.')}."] if problem.description else []
        section.table = ParameterTable(
            found.priced_table, self._printer, names, found.control_symbols
        )

    def hamiltonian(self, section: Section) -> None:
        found, problem = self._formulas, self._formulas.problem
        _require_printable([found.hamiltonian, found.terminal_cost])
        start, end = map(number, (problem.start, problem.end))
        total = rf"= \int_{{{start}}}^{{{end}}} \mathcal{{L}} \, \mathrm{{d}}t"
        section.remarks.append("The controls minimise the objective, and so the Hamiltonian.")
        last = rf"\mathcal{{G}}({end})"
        section.rows.append(
            Row(r"\mathcal{J}", f"{total} + {last}" if problem.terminal_cost else total)
        )
        section.rows += self._printer.rows(r"\mathcal{L}", found.running_cost)
        if problem.terminal_cost:
            section.rows += self._printer.rows(last, found.terminal_cost)
        section.rows += self._printer.rows(r"\mathcal{H}", found.hamiltonian)

    def adjoints(self, section: Section) -> None:
        found, end = self._formulas, number(self._formulas.problem.end)
        _require_printable([*found.adjoints.values(), *found.end_conditions.values()])
        costates = {name: self._tex(costate.name) for name, costate in found.costates.items()}
        for name, costate in costates.items():
            section.rows += self._printer.rows(_rate_of(costate), found.adjoints[name])
        for name, costate in costates.items():
            section.rows += self._printer.rows(f"{costate}({end})", found.end_conditions[name])

    def controls(self, section: Section) -> None:
        found = self._formulas
        self._each(
            section, found.gradients, lambda u: rf"\frac{{\partial \mathcal{{H}}}}{{\partial {u}}}"
        )
        self._each(section, found.controls, "{}^{{*}}".format)
        if linear := ", ".join(found.switching_functions):
            section.remarks.append(
                f"The Hamiltonian is linear in {linear}, so its derivative is a switching "
                "function. Where that stays zero the control is singular, and lies between its "
                "bounds."
            )
