"""How a solve ended."""

import enum


class Status(enum.IntEnum):
    """The codes of `Trajectory.status`. A failed solve holds NaN, never a doubtful number."""

    OK = 0
    INACCURATE = 1
    TOO_MANY_STEPS = 2
    NOT_FINITE = 3

    @property
    def advice(self) -> str:
        return _ADVICE[self]


_ADVICE = {
    Status.OK: "The solve met its tolerance.",
    Status.INACCURATE: (
        "The fixed step is too long for these rates. Give a shorter `step`, or leave it out."
    ),
    Status.TOO_MANY_STEPS: (
        "The solver ran out of steps: a rate is extremely fast, or the solution grows without "
        "limit. Check the parameters and their units, or raise `max_steps`."
    ),
    Status.NOT_FINITE: (
        "A flow became NaN or infinite. Look for a division by an empty population, the logarithm "
        "of zero, or growth without limit."
    ),
}
