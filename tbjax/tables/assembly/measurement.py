"""Whether values are counts, rates or people, and in what unit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tbjax.errors import InputError
from tbjax.tables.cells import words
from tbjax.tables.cells.cell import shown
from tbjax.tables.columns.publishers import Publisher
from tbjax.tables.options import ReadOptions, Sought
from tbjax.tables.series import Floats, Kind

# No country's yearly incidence has come near this many per 100,000.
_HIGHEST_RATE = 5000


@dataclass(frozen=True)
class Wording:
    """What a file says of some values: in their header, in their rows' cells, and around them.

    `shared` says that a population stands beside them, of which a title may speak instead.
    """

    header: str
    descriptions: tuple[str, ...]
    around: tuple[str, ...]
    shared: bool

    @property
    def counted(self) -> bool:
        return bool(self.has(words.CASES) or self.has(words.COUNT))

    @property
    def close(self) -> tuple[str, ...]:
        return (self.header, *self.descriptions)

    def saying(self, meaning: str) -> str | None:
        return next((said for said in self.close if words.meaning(said) == meaning), None)

    def has(self, vocabulary: words.Words) -> str | None:
        return next(filter(vocabulary.within, self.close), None)


@dataclass(frozen=True)
class Measurement:
    kind: Kind | None  # None until the values have been seen
    per: float | None = None
    scale: float = 1
    unit_from: str | None = None
    whole: bool = False  # whether the cells should be whole numbers
    doubt: str | None = None


def stated(
    wording: Wording, options: ReadOptions, publisher: Publisher, want: Sought | None
) -> Measurement:
    """The measurement according to the options, then the publisher, then the file's own words."""
    if options.per and options.kind not in (None, "rate"):
        raise InputError(
            f"--per is for rates, but --kind is {options.kind}. Give just one of them."
        )
    kind: Kind | None = "rate" if options.per else options.kind or publisher.kind
    titled = {words.meaning(line) for line in wording.around} - {None}
    if kind in (None, "unknown"):
        if wording.saying("rate"):
            kind = "rate"
        elif wording.saying("cases") or wording.saying("deaths") or wording.saying("incidence"):
            kind = None
        elif wording.saying("population") or want is Sought.POPULATION or titled == {"population"}:
            kind = "population"
    if kind == "rate":
        found = filter(None, map(words.denominator, (*wording.close, *wording.around)))
        per = options.per or publisher.per or next(found, None)
        return Measurement(kind, per=per, scale=options.scale or 1)
    people = kind in ("count", "population") or bool(wording.saying("cases")) or titled == {"cases"}
    if options.scale:
        return Measurement(kind, scale=options.scale, whole=people and options.scale == 1)
    if publisher.scale:
        return Measurement(kind, scale=publisher.scale, unit_from=publisher.name)
    for said in (*wording.close, *wording.around):
        if (unit := words.unit(said)) and words.meaning(said) != "rate":
            if wording.shared and said not in wording.close and words.meaning(said) is None:
                raise InputError(
                    f"{shown(said)} may be the unit of {wording.header!r} or only of the "
                    f"population. Give --scale {unit:.0f} or --scale 1."
                )
            return Measurement(kind, scale=unit, unit_from=shown(said))
    return Measurement(kind, whole=people)


def doubt(wording: Wording, values: Floats, rows: Sequence[int], unitless: bool) -> str | None:
    """Why scaled values that nothing calls rates may be rates all the same.

    `unitless` says that the table has the layout of publishers who leave units out.
    """
    why = None
    fractional = np.flatnonzero(np.abs(values - np.round(values)) > 1e-6 + 1e-12 * values)
    small = not (values > _HIGHEST_RATE).any()
    counted = wording.counted
    rated = [line for line in wording.around if words.meaning(line) == "rate"]
    if counted:
        rated = [line for line in rated if words.denominator(line)]
    if fractional.size:
        why = f"row {rows[fractional[0]]} holds {values[fractional[0]]:g}, not a whole number"
    elif small and not counted and (said := wording.saying("incidence")):
        why = f"{shown(said)} usually means a rate"
    elif small and rated:
        why = f"the file says {shown(rated[0])}"
    elif small and unitless and not counted:
        why = "the file states no unit"
    if why is None:
        return None
    return (
        f"The values of {wording.header!r} look like rates, not counts: {why}. Give --per 100000 "
        "if they are rates per 100,000, --scale if they are in units such as 10,000, or "
        "--kind count if they are counts."
    )
