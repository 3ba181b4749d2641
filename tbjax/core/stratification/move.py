"""People moving from one group to another."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from tbjax.core.parameter import FRACTION, RATE, Parameter
from tbjax.core.sources import Source
from tbjax.errors import InputError

# The ways of saying how many move: the bounds of each one's parameter, and what it means.
_MEASURES = {
    "rate": (RATE, "rate of moving from {source} to {target}"),
    "share": (FRACTION, "share who have moved from {source} to {target}"),
    "total": (RATE, "people who have moved from {source} to {target}"),
    "fraction": (FRACTION, "share of {flow} that moves from {source} to {target}"),
}


@dataclass(frozen=True)
class Move:
    """People moving from the group `source` to the group `target`, for `stratify`.

    Give one of `rate`, `share`, `total` and `fraction`. It is a number, a function of time, a
    `Parameter`, or a mapping from the groups of earlier axes, and it becomes a parameter.

    Args:
        rate: per head and unit of time.
        share: as many move as keep this share in `target` and the groups that moves lead on to,
            out of those and `source`: the prevalence of HIV, or the coverage of ART. Nobody moves
            back, so it cannot fall faster than people leave in other ways.
        total: the same, for the number of people in `target` and the groups beyond it.
        fraction: this share of those who pass along `flow` change group as they go.
        lag: how long a `share` or `total` takes to follow a change in the figure given.
        compartments: those whose people move, and are counted; by default all that are split.
        among: the groups of earlier axes whose people move, and are counted, such as "15-64".
        name: of the parameter, and of the output that counts those who move; by default
            `<source>_to_<target>`.
    """

    source: str
    target: str
    _: KW_ONLY
    rate: Any = None
    share: Any = None
    total: Any = None
    fraction: Any = None
    flow: str | None = None
    lag: float = 0.1
    compartments: Sequence[str] | None = None
    among: str | None = None
    name: str = ""

    def __post_init__(self) -> None:
        source, target = str(self.source), str(self.target)
        vars(self).update(source=source, target=target, name=self.name or f"{source}_to_{target}")
        if isinstance(self.compartments, str):
            vars(self)["compartments"] = (self.compartments,)
        if source == target:
            raise InputError(f"A move needs two different groups, not {source!r} twice.")
        if "[" in self.name:
            raise InputError(f"{self.name!r} cannot name a parameter. Give the move a `name`.")
        if sum(getattr(self, measure) is not None for measure in _MEASURES) != 1:
            raise InputError(f"The move {self.name!r} needs one of {', '.join(_MEASURES)}.")
        if (self.flow is None) != (self.fraction is None):
            raise InputError(
                f"The move {self.name!r} needs both `flow` and `fraction`, or neither."
            )
        if self.flow is not None and self.compartments is not None:
            raise InputError(f"The move {self.name!r} follows a flow, so takes no `compartments`.")
        if self.lag != Move.lag and not is_matched(self):
            raise InputError(f"The move {self.name!r} has no `share` or `total` to lag behind.")
        if not self.lag > 0:
            raise InputError(f"The `lag` of {self.name!r} must be positive, not {self.lag}.")


def is_matched(move: Move) -> bool:
    """Whether people move to match a figure."""
    return move.share is not None or move.total is not None


def parameter_of(move: Move) -> Parameter:
    measure = next(measure for measure in _MEASURES if getattr(move, measure) is not None)
    value, (bounds, meaning) = getattr(move, measure), _MEASURES[measure]
    if isinstance(value, Parameter):
        return value
    description = meaning.format(source=move.source, target=move.target, flow=move.flow)
    return Parameter(value, bounds=bounds, description=description, source=Source.USER)
