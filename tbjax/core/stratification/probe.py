"""Trying a model's flows on made-up states, with every switch in them held open.

States here are arrays with a row for the present and one for each delay, and a column for each
compartment.
"""

from typing import Any

import jax
import numpy as np

from tbjax.core.equations.system import Rates, System
from tbjax.core.model import Model
from tbjax.core.values import Values
from tbjax.xla.open_switches import ajar, with_open_switches
from tbjax.xla.quick_jit import nestable_jit

_STATE = 0  # its position among the inputs of the flows, before the time and the parameters


def rates_at(system: System, t: Any, state: Any, p: Values) -> Rates:
    past = Values(zip(system.delays, map(system.state, state[1:]), strict=True), "delay")
    return system.rates_and_transfers(t, system.state(state[0]), p, past)


class Probe:
    """The flows' rates as they would be with nothing switched off by the date, by a parameter's
    value or by a threshold on the state.

    Attributes:
        crowd, other: two unrelated states in which every compartment is occupied.
        switches: for each flow that passes the state through a threshold, a cap or another curve,
            the parameters that take part in it.
    """

    def __init__(self, model: Model) -> None:
        random = np.random.default_rng(0)
        shape = (1 + len(model.delays), len(model.compartments))
        self._system, self._date = model.system, model.date()
        self._p = jax.tree.map(
            lambda v: np.asarray(ajar(v)) * random.uniform(0.6, 0.9, np.shape(v)), model.values()
        )
        size = sum(float(level) for level in model.initial.values()) or 1.0
        self.crowd, self.other = random.uniform(0.5, 1.5, (2, *shape)) * size / shape[1]
        self.switches: dict[str, frozenset[str]] = {}
        self._compiled = nestable_jit(self._evaluate)
        self.full = self.at(self.crowd)  # tracing fills in the switches

    def _evaluate(self, state: Any, keep_guards: Any) -> list[Any]:
        system, names = self._system, list(self._p.keys())

        def rates(state: Any, t: Any, *values: Any) -> list[Any]:
            found = rates_at(system, t, state, Values(zip(names, values, strict=True), "parameter"))
            return [found[name] for name in system.flows]

        inputs = [state, np.float64(self._date), *self._p]
        results = with_open_switches(rates, inputs, [_STATE], keep_guards)
        parameters = dict(enumerate(names, start=len(inputs) - len(names)))
        for name, result in zip(system.flows, results, strict=True):
            if result.bends:
                self.switches[name] = frozenset(parameters[i] for i in result.bends & {*parameters})
        return [result.value for result in results]

    def at(self, state: np.ndarray, *, keep_guards: bool = False) -> dict[str, float]:
        """With `keep_guards`, a flow that is written to stop when a class is empty does so."""
        rates = self._compiled(state, np.asarray(keep_guards))
        named = zip(self._system.flows, rates, strict=True)
        return {name: float(np.nan_to_num(rate)) for name, rate in named}

    def without(self, entries: Any, *, keep_guards: bool = False) -> dict[str, float]:
        """The rates in the crowd, with some of it emptied."""
        state = self.crowd.copy()
        state[entries] = 0.0
        return self.at(state, keep_guards=keep_guards)
