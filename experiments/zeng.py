"""Zeng, Wang, Yan and Gou (2016): general incidence, a latent delay and relapse."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from _output import checks, save, show

import tbjax as tb
from tbjax.report.plots import analysis as plots

zeng = tb.models.delayed_relapse
found, p = tb.equilibria(zeng), zeng.values()
w = np.exp(-(p.mu + p.k) * p.tau)
a = found.r0 / (p.mu * w + p.k)
papers_r0 = (p.mu * w * a + np.sqrt((p.mu * w * a) ** 2 + 4 * p.k * a)) / 2
# A tempting mistake: to count f as new infection, but not its delayed echo.
parts, only_f = tb.next_generation(zeng), np.outer([1, 0, 0], [0, p.beta, 0])
mistaken = np.trace(only_f @ np.linalg.inv(only_f - parts.new_infections + parts.transitions))
numbers = {"cases per case": found.r0, "the paper's R0": papers_r0, "counting only f": mistaken}
save("zeng_r0", {name: {"value": value} for name, value in numbers.items()})
maths = tb.symbolic(zeng)
by_incidence = {"any of the three": maths.r0, "standard incidence": maths.r0.subs("q", 1)}
show("zeng_r0", {f"R0, {kind}": r0 for kind, r0 in by_incidence.items()}, maths.latex("r0"))

times = np.arange(0, 100.1, 0.5)
runs = {preset: tb.simulate(zeng, times, preset=preset, flows=()) for preset in zeng.presets}
states = runs["standard"].to_pandas().loc[[10, 50]]
states.loc["endemic"] = found.endemic[0].to_pandas()
save("zeng_states", states)
save("zeng_incidences", plots.plot_runs(runs))
save("zeng_roots", plots.plot_eigenvalues(found))


def f(S: Any, I: Any, p: tb.Values) -> Any:
    return p.beta * S * I / (S + I)


def g(x: Any, level: Any) -> Any:
    return x - level - level * jnp.log(x / level)


def below(y: tb.Values, p: tb.Values, past: Any) -> Any:
    waiting = jnp.exp(-(p.mu + p.k) * p.tau) * past.integral(lambda _, z: f(z.S, z.I, p), p.tau)
    return y.I + (p.k * y.E + p.mu * waiting) / (p.mu + p.k) + p.delta * y.R / (p.mu + p.delta)


no_k = zeng.replace(parameters={"k": 0})
e = tb.Values(tb.equilibria(no_k).endemic[0].state)


def above(y: tb.Values, p: tb.Values, past: Any) -> Any:
    # For this incidence, the paper's integral over S is a multiple of g.
    susceptible = e.I / (e.S + e.I) * g(y.S, e.S)
    sick = g(y.I, e.I) + p.delta / (p.mu + p.delta) * g(y.R, e.R)
    waiting = past.integral(lambda _, z: g(f(z.S, z.I, p), f(e.S, e.I, p)), p.tau)
    return susceptible + jnp.exp(p.mu * p.tau) * sick + waiting


evidence = {
    "positivity": tb.check_positivity(zeng),
    "N ≤ Λ/μ is invariant": tb.check_invariant_region(zeng, lambda y, p: p.Lambda / p.mu - sum(y)),
    "functional for R0 ≤ 1": tb.check_lyapunov(zeng, below, parameters={"beta": 0.4}),
    "functional for R0 > 1, k = 0": tb.check_lyapunov(no_k, above),
}

# The paper leaves k > 0 open. Locally: the rightmost root over k and tau. Globally: many histories.
roots = {
    f"k = {k}": {
        f"tau = {tau}": tb.equilibria(zeng, parameters={"k": k, "tau": tau})
        .endemic[0]
        .eigenvalues[0]
        .real
        for tau in (0.1, 0.5, 2, 10, 30)
    }
    for k in (0.01, 0.05, 0.5, 5)
}
save("zeng_rightmost_root", roots)
random = np.random.default_rng(0)
histories = {"S0": 10 ** random.uniform(2, 5, 16), "I0": 10 ** random.uniform(0, 4.5, 16)}
for k, tau in ((0.05, 0.5), (0.5, 2), (0.5, 10)):
    result = tb.check_convergence(zeng, starts=histories, parameters={"k": k, "tau": tau})
    evidence[f"convergence, k = {k}, tau = {tau}"] = result
save("zeng_theorems", checks(evidence))
save("zeng_convergence", plots.plot_convergence(result, "I"))
