"""Which of its arguments each flow reads, whatever their values, and what that says of a
compartment: that it is a running count, or a stage of fixed length.
"""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax

from tbjax.core.equations.system import System
from tbjax.core.values import Values
from tbjax.errors import InputError, TbjaxWarning
from tbjax.xla.jaxprs import inputs_read


class Reads(NamedTuple):
    present: frozenset[str]  # compartments
    past: frozenset[str]  # compartments, at any delay
    parameters: frozenset[str]


def flow_reads(system: System, p: Values) -> Mapping[str, Reads]:
    y = system.state(jax.ShapeDtypeStruct(shape, float) for shape in system.shapes.values())
    past = Values(dict.fromkeys(system.delays, y), "delay")
    leaves, structure = jax.tree.flatten((y, past, p))
    present = [("present", name) for name in system.shapes]
    delayed = [("past", name) for _ in system.delays for name in system.shapes]
    parameters = [("parameters", name) for name in dict(p)]
    labels = [*present, *delayed, *parameters]  # of the leaves

    def rates(*leaves: Any) -> list[jax.Array]:
        y, past, p = jax.tree.unflatten(structure, leaves)
        named = system.rates_and_transfers(jax.numpy.zeros(()), y, p, past)
        return [named[name] for name in system.flows]

    def reads(positions: set[int]) -> Reads:
        read = [labels[position] for position in positions]
        return Reads(
            *(frozenset(name for kind, name in read if kind == field) for field in Reads._fields)
        )

    return dict(zip(system.flows, map(reads, inputs_read(rates, leaves)), strict=True))


def tallies(system: System, p: Values) -> set[str]:
    """The compartments that no flow reads or leaves, such as a running count of deaths."""
    read = [reads.present | reads.past for reads in flow_reads(system, p).values()]
    return set(system.shapes).difference(*read, (flow.source for flow in system.flows.values()))


def counters(system: System, p: Values) -> set[str]:
    """The tallies that hold no living people. Where people are born, the living must die, so that
    is all of them; in a closed population it is those that no compartment feeds."""
    unread, flows = tallies(system, p), system.flows.values()
    if any(flow.source is None and flow.target not in {None, *unread} for flow in flows):
        return unread
    return unread - {flow.target for flow in flows if flow.source}


def pipelines(system: System, p: Values) -> set[str]:
    """The compartments that people leave a fixed time after they came. Such a level is not free:
    it must hold everyone whom the past has yet to take out."""
    return {
        source
        for name, reads in flow_reads(system, p).items()
        if (source := system.flows[name].source) and reads.past and source not in reads.present
    }


def check_fixed_stages(system: System, p: Values, events: Iterable[str]) -> None:
    """Refuse an event that takes people out of a stage of fixed length, and warn of one that puts
    them in. The stage's delayed flow knows nothing of either."""
    if not system.delays:
        return
    system.refuse_triggers("A delay model takes fixed steps, which cannot locate that.")
    # A flow that reads its own source, even in the past, does respond to an event there.
    exits = {
        source: name
        for name, reads in flow_reads(system, p).items()
        if (source := system.flows[name].source)
        and name not in system.events
        and reads.past
        and source not in reads.present | reads.past
    }
    for name in events:
        source, target = system.flows[name].source, system.flows[name].target
        if source in exits:
            raise InputError(
                f"Event {name!r} cannot take people out of {source!r}: the flow {exits[source]!r} "
                "would take them out again when their fixed delay ends. Give that stage a rate."
            )
        if target in exits:
            warnings.warn(
                f"Those whom event {name!r} puts in {target!r} never leave by {exits[target]!r}, "
                "which only repeats what happened a fixed delay before. If they should, give them "
                "a compartment of their own, with a rate of leaving.",
                TbjaxWarning,
                stacklevel=3,
            )
