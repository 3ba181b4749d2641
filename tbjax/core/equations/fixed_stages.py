"""Events that meet a stage of fixed length, whose delayed flow knows nothing of them."""

import warnings
from collections.abc import Iterable

from tbjax.core.equations.dependence import flow_reads
from tbjax.core.equations.system import System
from tbjax.core.values import Values
from tbjax.errors import InputError, TbjaxWarning


def check_fixed_stages(system: System, p: Values, events: Iterable[str]) -> None:
    """Refuse an event that takes people out of such a stage, and warn of one that puts them in."""
    if not system.delays:
        return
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
