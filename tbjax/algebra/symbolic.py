"""`tb.symbolic`: the mathematics that a paper prints, from a model's own declaration."""

import functools
from collections.abc import Mapping
from typing import Any, overload

from tbjax.algebra.derivation import ControlFormulas, ModelFormulas
from tbjax.algebra.escaping import in_ascii
from tbjax.algebra.parts import attempt
from tbjax.algebra.sections import ControlSections, ModelSections, Section
from tbjax.algebra.symbols import Symbols
from tbjax.core.control.problem import ControlProblem
from tbjax.core.model import Model
from tbjax.errors import InputError, TbjaxError, unknown_name

TIME_LIMIT = 20.0  # seconds


class Latex(str):
    """LaTeX that needs only the package amsmath. A notebook shows it typeset."""

    sections: list[Section]
    refused: dict[str, str]  # the reason for each part that is left out

    def _repr_latex_(self) -> str:
        lines = [line for section in self.sections for line in section.for_notebook()]
        return "$$\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}$$"


class SymbolicModel(ModelFormulas):
    """A model's formulas. Each is worked out and checked when it is first asked for, and one that
    is refused raises the reason."""

    def _sections(self) -> ModelSections:
        return ModelSections(self)

    def latex(self, *parts: str) -> Latex:
        """The named parts, of which one that is refused raises. Without names, all of them, with
        the reason in place of any that is refused."""
        writer = self._sections()
        for name in parts:
            if name not in writer.titles:
                raise unknown_name("part", name, writer.titles)
        sections: list[Section] = []
        refused: dict[str, str] = {}
        for name in parts or writer.titles:
            section = Section(writer.titles[name])
            error = attempt(functools.partial(getattr(writer, name), section))
            if isinstance(error, TbjaxError):
                if parts:
                    raise error
                reason = str(error)
                is_repeated = reason in refused.values()
                section = Section(section.title, [], ["Not given.", "" if is_repeated else reason])
                refused[name] = reason
            if section.rows or section.remarks or section.table:
                sections.append(section)
        if self.notes and not (parts and {*parts} <= {"parameters", "weights"}):
            sections.append(Section("Assumptions", remarks=list(self.notes)))
        found = Latex(in_ascii("\n\n".join(section.for_document() for section in sections)))
        found.sections, found.refused = sections, refused
        return found

    def _shown(self, name: str) -> str:
        return self.latex(name)._repr_latex_()

    def _repr_latex_(self) -> str:
        return self.latex()._repr_latex_()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.model.name!r})"


class SymbolicProblem(ControlFormulas, SymbolicModel):
    """A control problem's formulas, with those of its model."""

    def _sections(self) -> ModelSections:
        return ControlSections(self)


@overload
def symbolic(subject: Model, **options: Any) -> SymbolicModel: ...
@overload
def symbolic(subject: ControlProblem, **options: Any) -> SymbolicProblem: ...
def symbolic(  # type: ignore[misc]
    subject: Model | ControlProblem,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    preset: str | None = None,
    at: float | None = None,
    time_limit: float = TIME_LIMIT,
) -> SymbolicModel:
    """A model's equations, R0 and equilibria as SymPy's expressions, and for a control problem
    Pontryagin's conditions too. Symbols bear the declared names, and carry no assumptions.

    Each formula is compared with the numerical engine at random values before it is given.

    Args:
        parameters, initial, preset: the values that the table shows, and about which the formulas
            are checked.
        at: the date of the values of parameters that vary.
        time_limit: the seconds of algebra after which a part is refused. The engine's time to
            compile comes on top.
    """
    changes: dict[str, Any] = {"preset": preset, "parameters": parameters, "initial": initial}
    if isinstance(subject, Model):
        return SymbolicModel(Symbols(subject.replace(**changes), at), at, time_limit)
    if not isinstance(subject, ControlProblem):
        raise InputError(f"tb.symbolic takes a tb.Model or a tb.ControlProblem, not {subject!r}.")
    if at is not None:
        raise InputError("A control problem takes its values at its `start`, so leave out `at`.")
    given = {name: value for name, value in changes.items() if value is not None}
    return SymbolicProblem(subject.replace(**given) if given else subject, time_limit)
