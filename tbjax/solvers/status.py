"""How a solve ended."""

import enum


class Status(enum.IntEnum):
    """The codes of `Trajectory.status`. A failed solve holds NaN. A contradicted batch keeps
    its numbers, so that they can be examined."""

    OK = 0
    INACCURATE = 1
    TOO_MANY_STEPS = 2
    NOT_FINITE = 3
    CONTRADICTED = 4
    SLIDING = 5
    ENDLESS_EVENTS = 6
    # Of stochastic runs alone:
    NEGATIVE_RATE = 7
    NOBODY_TO_MOVE = 8
    NOT_WHOLE = 9

    @property
    def advice(self) -> str:
        return _ADVICE[self]


_ADVICE = {
    Status.OK: "The solve met its tolerance.",
    Status.INACCURATE: (
        "The fixed step is too long for these rates. Shorten it, or use a solver that chooses its "
        "own steps: 'fast', or 'stiff' for very fast rates. A delay model needs a fixed step."
    ),
    Status.TOO_MANY_STEPS: (
        "The solver ran out of steps: a rate is too fast for it, or the solution grows without "
        "limit. Check the parameters and their units. Fast rates need the solver 'stiff'. A "
        "derivative also stops at each stair of a flow that rounds the state: round nothing large."
    ),
    Status.NOT_FINITE: (
        "A flow became NaN or infinite. Look for a division by an empty population, the logarithm "
        "of zero, or growth without limit."
    ),
    Status.SLIDING: (
        "The state slides along two switches at once: each pushes it back over its threshold, and "
        "their mixture is not defined. Make one of them smooth, as with jax.nn.sigmoid."
    ),
    Status.ENDLESS_EVENTS: (
        "Events trigger each other without end, all at one instant: each makes the condition of "
        "another true. Set their thresholds apart, or give one of them once=True."
    ),
    Status.NEGATIVE_RATE: (
        "A flow or an event is negative, so it cannot be read as people who move one by one. "
        "Write each direction as a flow of its own."
    ),
    Status.NOBODY_TO_MOVE: (
        "A flow or an event takes people who are not there. A rate must fall to zero as its source "
        "empties, as jnp.where(y.S > 0, rate, 0) does, and a number must not exceed its source, as "
        "lambda t, y, p: jnp.minimum(number, y.S) does not."
    ),
    Status.NOT_WHOLE: (
        "A stochastic run counts whole people, from 0 to 2**53. Give `initial` in people rather "
        "than fractions, and rounded: {name: np.round(x) for name, x in model.initial.items()}."
    ),
    Status.CONTRADICTED: (
        "A second, independent solve of some runs of the batch gave other numbers. Look for a "
        "brief pulse that was stepped over, or solve more finely."
    ),
}
