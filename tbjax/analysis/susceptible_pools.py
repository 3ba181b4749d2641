"""Where the infected and the recovered were before infection, read from the flows' ends."""

from collections.abc import Collection

from tbjax.core.equations.system import System


def _upstream(system: System, infected: tuple[str, ...]) -> dict[str, dict[str, int]]:
    """For each compartment, the infected ones by which its people first came, each with the
    fewest flows that lead from it."""
    flows = system.flows.values()
    entries = {f.target for f in flows if f.new_infection and f.target in infected}
    sources = {f.source for f in flows if f.new_infection}
    origins = {name: {name: 0} if name in entries else {} for name in system.shapes}
    for _ in system.shapes:
        for flow in flows:
            passes_on = flow.source in infected or flow.source not in sources
            if flow.source and flow.target and passes_on:
                known = origins[flow.target]
                for entry, steps in list(origins[flow.source].items()):
                    known[entry] = min(known.get(entry, steps + 1), steps + 1)
    return origins


def _entered_from(system: System, infected: tuple[str, ...], entries: Collection[str]) -> list[str]:
    """The uninfected compartments whose new infections enter `entries`, or else any."""
    new = [f for f in system.flows.values() if f.new_infection and f.source not in infected]
    pools = {f.source for f in new if f.target in entries} or {f.source for f in new}
    free = [name for name in system.shapes if name not in infected]
    return [pool for pool in free if pool in pools] or free[:1]


def susceptible_pools(system: System, infected: tuple[str, ...]) -> dict[str, list[str]]:
    """For each class of the infected or recovered, where its people were before infection:
    classes that infection never reaches, if there are any, and otherwise the first declared, as
    in SIS."""
    origins = _upstream(system, infected)
    found = {}
    for name in system.shapes:
        pools = _entered_from(system, infected, origins[name])
        chosen = [pool for pool in pools if not origins[pool]] or pools[:1]
        if name not in chosen and (name in infected or origins[name]):
            found[name] = chosen
    return found


def _parallel_pools(system: System, infected: tuple[str, ...]) -> set[str]:
    """Susceptible classes that differ from another by something other than this infection, such
    as HIV. People move to them, as S to H, while their infected make the same move, as I to J."""
    moves = {(f.source, f.target) for f in system.flows.values() if f.source and f.target}
    new = {(f.source, f.target) for f in system.flows.values() if f.new_infection}
    new = {(pool, entry) for pool, entry in new if pool not in infected}

    def leads(source: str | None, target: str | None) -> bool:
        """Whether some flows among the uninfected do, as through the stages of HIV."""
        reached = {source}
        for _ in system.shapes:
            reached |= {end for begin, end in moves if begin in reached and end not in infected}
        return target in reached

    return {
        pool
        for other, other_entry in new
        for pool, entry in new
        if pool and pool != other and (other_entry, entry) in moves and leads(other, pool)
    }


def uninfected_counterparts(system: System, infected: tuple[str, ...]) -> dict[str, list[str]]:
    """`susceptible_pools`, except that people keep what else sets them apart: those with TB and
    HIV go back to those with HIV alone."""
    found = susceptible_pools(system, infected)
    parallel = _parallel_pools(system, infected)
    origins = _upstream(system, infected)
    for name, steps in origins.items():
        if name not in found or not steps:
            continue
        nearest = {entry for entry, count in steps.items() if count == min(steps.values())}
        pools = _entered_from(system, infected, nearest)
        if parallel.issuperset(pools):
            # Of a pool and those who recovered from it, the pool is the first declared.
            found[name] = [pool for pool in pools if not origins[pool]] or pools[:1]
    return {name: pools for name, pools in found.items() if name not in pools}
