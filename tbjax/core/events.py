"""Events: people who move all at once, at a date or when the state triggers it."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from tbjax.core.arrays import as_finite, as_listed
from tbjax.core.signatures import require_arguments
from tbjax.core.values import Values
from tbjax.errors import InputError
from tbjax.xla.tracing import is_traced

Date = float | str


@dataclass(frozen=True, eq=False)
class Event:
    """A `share` of `source`, or a `number` of people, moves to `target` at the date `at`, or `when`
    a condition becomes true.

    A source or target of None is the outside. Wherever a number is taken, the name of a parameter
    will do, which is how a date or an amount is estimated, drawn or differentiated.

    With strata, a source such as "S[adult]" says who moves, and a target such as "L[dr]" which
    group they join.

    Args:
        at: a date, or a list of them.
        share, number: give one. Either may also be a function `f(t, y, p)`.
        every: the time after which the event repeats, from its one date on.
        until: the last date on which it may repeat.
        when: in place of `at`, a condition such as `lambda t, y, p: y.I > 500`. The event happens
            each time that it turns from false to true. With strata it may be one for each group.
        once: whether it happens only the first time that `when` does so.
    """

    source: str | None
    target: str | None
    _: KW_ONLY
    at: Date | Sequence[Date] | None = None
    share: Any = None
    number: Any = None
    every: float | None = None
    until: Date | None = None
    when: Callable[..., Any] | None = None
    once: bool = False

    def __post_init__(self) -> None:
        if is_traced((self.at, self.share, self.number, self.every, self.until)):
            raise InputError("An event cannot hold a traced value. Give it a parameter's name.")
        if self.source == self.target:
            raise InputError("An event needs a source and a target that differ.")
        self._check_amount()
        if self.when is None:
            self._check_dates()
        else:
            self._check_condition()
        for name in ("at", "share", "number"):  # the caller may change its own lists later
            if not callable(value := getattr(self, name)):
                object.__setattr__(self, name, copy.deepcopy(value))

    def _check_amount(self) -> None:
        if (self.share is None) == (self.number is None):
            raise InputError("An event moves either a `share` or a `number`. Give one of them.")
        if self.share is not None and self.source is None:
            raise InputError("Arrivals have no source to be a share of. Give their `number`.")
        if callable(self.given):
            require_arguments(self.given, "An event's amount", "t", "y", "p")
        elif not isinstance(self.given, str):
            self.check(as_listed(self.given, "An event's size"), "An event")

    def _check_condition(self) -> None:
        require_arguments(self.when, "An event's `when`", "t", "y", "p")
        if any(timing is not None for timing in (self.at, self.every, self.until)):
            raise InputError(
                "An event with `when` takes no `at`, `every` or `until`. Put any dates in the "
                "condition, as in (y.I > 500) & (t > 2030)."
            )
        if not isinstance(self.once, bool | np.bool_):
            raise InputError(f"`once` must be True or False, not {self.once!r}.")

    def _check_dates(self) -> None:
        if not self.dates:
            raise InputError("An event needs one or more dates in `at`, or a condition in `when`.")
        if self.once:
            raise InputError("`once` is for an event with `when`. One with `at` has its dates.")
        for date in (*self.dates, self.until):
            if not isinstance(date, str | None) and as_finite(date, "An event's date").ndim:
                raise InputError(f"An event's date must be one number, not {date!r}.")
        if self.every is None:
            if self.until is not None:
                raise InputError("`until` ends an event's repeats, so it needs `every`.")
            return
        if not 0 < as_finite(self.every, "`every`") < np.inf:
            raise InputError(f"`every` must be positive, not {self.every}.")
        if len(self.dates) > 1:
            raise InputError("An event that repeats takes one date in `at`: its first.")
        first, last = self.dates[0], self.until
        if not isinstance(first, str) and not isinstance(last, str | None) and last < first:
            raise InputError(f"An event cannot repeat from {first:g} until {last:g}.")

    @property
    def dates(self) -> tuple[Date, ...]:
        if self.at is None:
            return ()
        several = isinstance(self.at, list | tuple | range) or np.ndim(self.at)
        return tuple(self.at) if several else (self.at,)  # type: ignore[arg-type, return-value]

    @property
    def given(self) -> Any:
        """The share or the number, whichever was given."""
        return self.number if self.share is None else self.share

    def check(self, size: Any, what: str) -> None:
        if np.any(size < 0) or (self.share is not None and np.any(size > 1)):
            kind = "a number of at least 0" if self.share is None else "a share from 0 to 1"
            raise InputError(f"{what} must move {kind}, not {size}.")


def check_named_dates(events: Mapping[str, Event], constants: Values) -> None:
    for name, event in events.items():
        for date in (*event.dates, event.until):
            if isinstance(date, str) and (date not in constants or np.ndim(constants[date])):
                raise InputError(
                    f"The date {date!r} of event {name!r} must name a parameter that is one "
                    "constant number."
                )
