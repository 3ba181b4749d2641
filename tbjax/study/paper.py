"""Writing a model's mathematics and its usual figures as a paper, in a folder."""

import warnings
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tbjax.algebra.escaping import in_ascii, unprintable
from tbjax.algebra.symbolic import TIME_LIMIT, SymbolicProblem, symbolic
from tbjax.analysis.equilibria.bifurcation import bifurcation
from tbjax.analysis.reproduction.elasticities import Elasticities, elasticities
from tbjax.analysis.reproduction.thresholds import threshold
from tbjax.core.arrays import as_finite
from tbjax.core.control.problem import ControlProblem
from tbjax.core.equations.dependence import flow_reads
from tbjax.core.model import Model
from tbjax.core.names import base_name
from tbjax.decisions.control.result import ControlPlan
from tbjax.decisions.control.solve import optimal_control
from tbjax.decisions.futures import compare_futures
from tbjax.errors import ComputationError, InputError, TbjaxError, TbjaxWarning
from tbjax.report.paper import Picture, paper_tex
from tbjax.report.plots.analysis import plot_bifurcation, plot_runs
from tbjax.report.plots.control import plot_controls, plot_futures
from tbjax.report.plots.flow_diagram import diagram_caption, plot_flows
from tbjax.report.plots.sensitivity import plot_tornado
from tbjax.solvers.simulate import simulate
from tbjax.study.storage.folder import PAPER, Destination, Output, warn_of_set_aside

SOURCE = "paper.tex"
FIGURES = ("run", "elasticities", "bifurcation", "controls", "futures")

_SPAN = 50.0  # of the run, in the model's unit of time
_TIMES = 401
_MOST_LEVELS = 30  # of a model whose equilibria are followed


class _Figures:
    """Each method gives the figure of its name."""

    def __init__(self, model: Model, problem: ControlProblem | None, end: float) -> None:
        self._model, self._problem, self._end = model, problem, end

    def run(self) -> Picture:
        model = self._model
        run = simulate(model, np.linspace(model.date(), self._end, _TIMES), flows=())
        return Picture("run", plot_runs(run), "The compartments, from the model's initial state.")

    @cached_property
    def _elasticities(self) -> Elasticities:
        if not self._model.parameters:
            raise InputError("The model has no parameters.")
        return elasticities(self._model)

    def elasticities(self) -> Picture:
        found = self._elasticities
        caption = " ".join([f"Elasticities of R0 = {found.r0:.6g}.", *found.warnings])
        return Picture("elasticities", plot_tornado(found), caption)

    def bifurcation(self) -> Picture:
        """In the parameter that raises R0 most; of several, one that new infections read."""
        model, found = self._model, self._elasticities
        if len(model.system.owners) > _MOST_LEVELS:
            raise InputError("The model is large. tb.bifurcation follows its equilibria.")
        reads = flow_reads(model.system, model.values())
        new = [reads[name].parameters for name, flow in model.flows.items() if flow.new_infection]

        def rank(key: str) -> tuple[float, int]:
            return round(np.nan_to_num(found[key]), 6), sum(base_name(key) in each for each in new)

        name = max(found.elasticities, key=rank)
        if not (crossings := list(threshold(model, name).values)):
            raise ComputationError(f"R0 does not cross 1 as {name} varies.")
        ends = [*crossings, found.values[name]]
        least, most = model.parameters[base_name(name)].bounds or (-np.inf, np.inf)
        diagram = bifurcation(model, name, (max(min(ends) / 2, least), min(1.5 * max(ends), most)))
        caption = [f"The equilibria as {name} varies."]
        caption += [
            f"R0 = 1 at {name} = {point.value:.6g}, a {point.kind} bifurcation: the coefficients "
            f"of Castillo-Chavez and Song are a = {point.a:.4g} and b = {point.b:.4g}."
            for point in diagram.points
            if point.a is not None
        ]
        figure = plot_bifurcation(diagram, against="r0")
        return Picture("bifurcation", figure, " ".join([*caption, *diagram.warnings]))

    @cached_property
    def _plan(self) -> ControlPlan:
        assert self._problem is not None
        return optimal_control(self._problem)

    def _best_plan(self) -> ControlPlan:
        if not self._plan.converged:
            raise ComputationError(f"No optimal schedule was found. {self._plan.message}")
        return self._plan

    def controls(self) -> Picture:
        plan = self._best_plan()
        caption = " ".join([f"The optimal controls, which cost {plan.cost:.8g}.", *plan.warnings])
        return Picture("controls", plot_controls(plan), caption)

    def futures(self) -> Picture:
        figure = plot_futures(compare_futures(self._best_plan()))
        return Picture("futures", figure, "With the optimal controls, and without.")


def paper_document(
    model: Model,
    out: str | Path,
    *,
    problem: ControlProblem | None,
    end: float | None,
    time_limit: float,
    overwrite: bool,
) -> dict[str, Any]:
    """`write_paper`, with its warnings in the document alone."""
    if problem is None:
        formulas = symbolic(model, time_limit=time_limit)
    else:
        if problem.model.system is not model.system:  # one paper has one set of equations
            model = problem.model
        formulas = SymbolicProblem(problem, time_limit, model)
    last = as_finite(model.date() + _SPAN if end is None else end, "The end of the run")
    if last.ndim or last <= model.date():
        raise InputError(f"The run must end after its start, {model.date():g}, not at {end}.")
    destination = Destination(out, PAPER, overwrite=overwrite)
    destination.require_free([SOURCE, *(f"figures/{name}.pdf" for name in ("flows", *FIGURES))])

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TbjaxWarning)
        mathematics = formulas.latex()
        figures, pictures, undrawn = _Figures(model, problem, float(last)), [], {}
        for name in FIGURES if problem else FIGURES[:3]:
            draw: Callable[[], Picture] = getattr(figures, name)
            try:
                pictures.append(draw())
            except TbjaxError as error:
                undrawn[name] = str(error)
    doubts = [str(each.message) for each in caught if issubclass(each.category, TbjaxWarning)]
    doubts = list(dict.fromkeys(doubts))

    diagram = Picture("flows", plot_flows(model), diagram_caption(model))
    remarks = [f"There is no figure of the {name}. {reason}" for name, reason in undrawn.items()]
    remarks += [doubt for doubt in doubts if doubt not in formulas.notes]
    tex = paper_tex(model, diagram, mathematics.sections, pictures, remarks)
    if missing := unprintable(tex):
        doubts.append(f"LaTeX's fonts lack {' '.join(missing)}, so their codes are printed.")
    files = {each.file: each.pdf() for each in (diagram, *pictures)}
    document = {
        "model": model.name,
        "preset": model.preset,
        "source": SOURCE,
        "figures": list(files),
        "sections": [section.title for section in mathematics.sections],
        "refused": mathematics.refused,
        "figures_left_out": undrawn,
        "notes": formulas.notes,
        "warnings": doubts,
    }
    return destination.write(Output(PAPER, document, files | {SOURCE: in_ascii(tex).encode()}))


def write_paper(
    subject: Model | ControlProblem,
    out: str | Path,
    *,
    end: float | None = None,
    time_limit: float = TIME_LIMIT,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write `paper.tex` and its figures in the folder `out`, and give what `paper.json` holds.

    A control problem adds its conditions and its best schedule to those of its model. A formula
    or a figure that cannot be given is left out, and the paper says why.

    Args:
        end: of the run that is drawn; by default 50 units of time after the start.
        time_limit: as in `symbolic`.
    """
    problem = subject if isinstance(subject, ControlProblem) else None
    model = subject.model if isinstance(subject, ControlProblem) else subject
    document = paper_document(
        model, out, problem=problem, end=end, time_limit=time_limit, overwrite=overwrite
    )
    for doubt in document["warnings"]:
        warnings.warn(doubt, TbjaxWarning, stacklevel=2)
    warn_of_set_aside(document, out)
    return document
