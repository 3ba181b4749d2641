"""Control problems on the dots model, with CasADi and SciPy versions written from the equations."""

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

import tbjax as tb

dots = tb.models.dots
paper = dots.control(dots)

linear = tb.Model.from_vector_field(
    "linear",
    lambda t, y, p: {"x": p.a * y.x + p.b * p.u},
    initial={"x": 1},
    parameters={"a": 0.5, "b": 1, "u": 0},
)
regulator = tb.ControlProblem(
    linear,
    controls={"u": None},
    running_cost=lambda t, y, p: p.q * y.x**2 + p.r * p.u**2 + p.c * p.u + p.s * y.x,
    terminal_cost=lambda t, y, p: p.f * y.x**2,
    weights={"q": 1, "r": 0.5, "c": 0, "s": 0, "f": 0},
    start=0,
    end=1,
)

STATE = np.array([965_740_160, 36_381_737, 115_575, 1_575_311, 289_842_548], float)
BETA = 5.0554e-10


def spending(t, y, p):
    return 1e8 * p.gamma1**2 + 1e9 * p.gamma2**2 + 200 * p.gamma2 * y.I


def burden(t, y, p):
    return 1e3 * y.I


def left_over(t, y, p):
    return 2e3 * y.I


programme = paper.replace(
    running_cost=burden,
    terminal_cost=left_over,
    spending=spending,
    end=2030,
    discount=0.03,
    change_every=1,
)
TODAY = 1e8 * 0.6683**2 + 1e9 * 0.3972**2 + 200 * 0.3972 * STATE[3]


def field(y, u, beta, vaccine=(0.9, 0.05)):
    """The derivatives of S, V, E, I and R; then the rates of spending, cases and deaths."""
    S, V, E, I, R = (y[i] for i in range(5))
    (p, k), d = vaccine, 0.0139
    return [
        (1 - p) * 1.6e7 - beta * S * I + k * V - d * S,
        p * 1.6e7 - (k + d) * V,
        beta * S * I - (u[0] + 6 + d) * E,
        6 * E - (d + 0.06 + u[1]) * I,
        u[0] * E + u[1] * I - d * R,
        1e8 * u[0] ** 2 + 1e9 * u[1] ** 2 + 200 * u[1] * I,
        6 * E,
        0.06 * I,
    ]


def resimulate(controls, beta=BETA, state=STATE, vaccine=(0.9, 0.05), discount=0.0):
    """Each year's final state, spending, cases and deaths under yearly controls, by SciPy."""
    rows, y = [], state
    for year, u in enumerate(controls):

        def slope(t, y, u=u):
            return field(y, u, beta, vaccine) * np.exp(-discount * t * (np.arange(8) > 4))

        y = np.append(y[:5], [0, 0, 0])
        y = solve_ivp(slope, (year, year + 1), y, "DOP853", rtol=1e-11, atol=1e-6).y[:, -1]
        rows.append(y)
    return np.array(rows)


def table(plan):
    return np.column_stack([plan.controls["gamma1"], plan.controls["gamma2"]])[:-1]


class Ipopt:
    """`programme` by multiple shooting, in millions of people and billions of money."""

    def __init__(self, betas=(BETA,), pieces=1, years=10):
        self.opti = opti = ca.Opti()
        self.u = opti.variable(2, years * pieces)
        opti.subject_to(opti.bounded(0, self.u[0, :], 1))
        opti.subject_to(opti.bounded(0, self.u[1, :], 0.75))
        opti.set_initial(self.u, 0.4)
        step = self._step(1 / pieces, -(-24 // pieces))
        self.runs = []
        for beta in betas:
            y = opti.variable(5, years * pieces)
            opti.set_initial(y, np.tile(STATE[:, None] / 1e6, years * pieces))
            opti.subject_to(opti.bounded(0, ca.vec(y), 2000))
            starts = ca.horzcat(ca.DM(STATE / 1e6), y[:, :-1])
            z = step.map(years * pieces)(starts, self.u, beta, np.arange(years * pieces) / pieces)
            continuity = ca.vec(y - z[:5, :]) == 0
            opti.subject_to(continuity)
            counts = z[5:, :] @ np.kron(np.eye(years), np.ones((pieces, 1)))
            self.runs.append(
                {
                    "continuity": continuity,
                    "state": y,
                    "spending": counts[0, :] / 1e3,
                    "cases": counts[1, :],
                    "deaths": counts[2, :],
                    "people": ca.sum1(ca.horzcat(starts, y[:, -1])),
                    "cost": ca.sum2(counts[3, :]) + np.exp(-0.03 * years) * 2 * y[3, -1],
                    "discounted spending": ca.sum2(counts[4, :]) / 1e3,
                }
            )

    @staticmethod
    def _step(length, count):
        y, u, beta, t = ca.SX.sym("y", 5), ca.SX.sym("u", 2), ca.SX.sym("b"), ca.SX.sym("t")

        def slope(t, z):
            rates = ca.vertcat(*field(1e6 * z, u, beta)) / 1e6
            return ca.vertcat(rates, ca.exp(-0.03 * t) * ca.vertcat(z[3], rates[5]))

        z, h = ca.vertcat(y, ca.SX.zeros(5)), length / count
        for i in range(count):
            a = slope(t + i * h, z)
            b = slope(t + (i + 0.5) * h, z + h / 2 * a)
            c = slope(t + (i + 0.5) * h, z + h / 2 * b)
            z += h / 6 * (a + 2 * b + 2 * c + slope(t + (i + 1) * h, z + h * c))
        return ca.Function("step", [y, u, beta, t], [z])

    def mean(self, name):
        return sum(run[name] for run in self.runs) / len(self.runs)

    def minimise(self, objective):
        self.opti.minimize(objective)
        options = {"print_level": 0, "sb": "yes", "tol": 1e-9, "max_iter": 150}
        self.opti.solver("ipopt", {"print_time": 0, "detect_simple_bounds": True}, options)
        solution = self.opti.solve()
        return 1e9 * solution.value(objective), solution.value(self.u).T
