"""A model in years with a stage of four hours, and its solution by SciPy."""

import numpy as np
from scipy.integrate import solve_ivp

import tbjax as tb

FOUR_HOURS = 365 * 24 / 4  # as a yearly rate
YEARS = np.array([0, 1, 2, 3, 4, 5, 10, 60.0])


def _flows(t, y, p):
    return {
        "infection": tb.Flow("S", "E", p.beta * y.S * y.I, new_infection=True),
        "onset": tb.Flow("E", "I", p.onset * y.E),
        "cure": tb.Flow("I", "S", p.cure * y.I),
    }


staged = tb.Model(
    "staged",
    _flows,
    initial={"S": 1.0, "E": 0.0, "I": 1e-3},
    parameters={"beta": 3.0, "onset": FOUR_HOURS, "cure": 1.0},
    infected=["E", "I"],
    start=0,
)


def by_radau(beta=3.0, onset=FOUR_HOURS, times=YEARS, cure=lambda t: 1.0, compartment=2):
    def field(t, y):
        infection, onsets, cures = beta * y[0] * y[2], onset * y[1], cure(t) * y[2]
        return [cures - infection, infection - onsets, onsets - cures]

    solved = solve_ivp(field, (0, times[-1]), [1, 0, 1e-3], "Radau", times, rtol=1e-10, atol=1e-18)
    return solved.y[compartment]
