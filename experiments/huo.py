"""Huo and Feng (2012): a leaky vaccine and incomplete treatment."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from _output import checks, save, show

import tbjax as tb
from tbjax.report.plots import analysis as plots

huo = tb.models.incomplete_treatment
regimes = {"dies-out": 0.8809, "threshold": 1.0, "endemic": 1.2938}
rows = {
    regime: {
        "printed": printed,
        "computed": float(tb.r0(huo, preset=f"example{i + 1}")),
        "with beta = 0.12255": float(tb.r0(huo, preset=regime)),
    }
    for i, (regime, printed) in enumerate(regimes.items())
}
save("huo_r0", rows)
maths = tb.symbolic(huo)
free = {f"{name}0": maths.disease_free[name] for name in "SV"}
show("huo_r0", free | {"R0": maths.r0}, maths.latex("disease_free", "r0"))

times = np.linspace(0, 1500, 301)
runs = {f"{n}, R0 = {tb.r0(huo, preset=n):.3f}": tb.simulate(huo, times, preset=n) for n in regimes}
save("huo_regimes", plots.plot_runs(runs))

axes = {"k": np.linspace(0, 1, 41), "xi": np.linspace(0.2, 1.5, 41)}
save("huo_r0_printed_beta", plots.plot_r0_grid(tb.r0_grid(huo, axes)))
save("huo_r0_rescaled_beta", plots.plot_r0_grid(tb.r0_grid(huo, axes, preset="threshold")))
save(
    "huo_bifurcation",
    plots.plot_bifurcation(tb.bifurcation(huo, "k", (0, 1), preset="threshold"), "I"),
)


def lyapunov(steady: dict[str, Any]) -> Callable[..., Any]:
    """The paper's function: logarithmic in what the equilibrium holds, linear in the rest."""

    def g(x: Any, level: float) -> Any:
        return x - level - level * jnp.log(x / level) if level else x

    def function(y: tb.Values, p: tb.Values) -> Any:
        a = (p.mu + p.gamma) / p.gamma
        b = p.delta * (a * p.k + 1 - p.k) / (p.mu + p.alpha2 + p.delta)
        return sum(w * g(y[n], steady[n]) for n, w in zip("SVEIT", (1, 1, 1, a, b), strict=True))

    return function


evidence = {
    "positivity": tb.check_positivity(huo),
    "N ≤ A is invariant": tb.check_invariant_region(huo, lambda y, p: p.A - sum(y)),
}
for regime in regimes:
    found = tb.equilibria(huo, preset=regime)
    print(found)
    function = lyapunov((found.disease_free, *found.endemic)[-1].state)
    evidence[f"Lyapunov, {regime}"] = tb.check_lyapunov(huo, function, preset=regime)
for regime in ("dies-out", "endemic"):
    evidence[f"convergence, {regime}"] = tb.check_convergence(huo, preset=regime)
save("huo_theorems", checks(evidence))
save("huo_convergence", plots.plot_convergence(evidence["convergence, endemic"], "I"))
