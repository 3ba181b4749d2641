"""Egbetade and Ibrahim (2012): fast progression, and the Volterra-Lyapunov test."""

import numpy as np
from _output import checks, save, show

import tbjax as tb
from tbjax.report.plots import analysis as plots

fast, latent = tb.models.fast_progression, tb.models.latent_treatment
rows = {}
for preset, printed in {"example1": 0.5716, "example2": 1.894}.items():
    p = fast.replace(preset=preset).values()
    rows[preset] = {
        "printed": printed,
        "its formula": p.rho * p.beta * p.v / (p.mu * (p.mu + p.rho) * (p.mu + p.s)),
        "its equations": float(tb.r0(fast, preset=preset)),
    }
save("egbetade_r0", rows)
for name, model in {"fast_progression": fast, "latent_treatment": latent}.items():
    maths = tb.symbolic(model)
    show(f"egbetade_{name}_r0", {"R0": maths.r0}, maths.latex("r0"))

times = np.linspace(0, 60, 241)
runs = {preset: tb.simulate(fast, times, preset=preset) for preset in fast.presets}
save("egbetade_examples", plots.plot_runs(runs))
runs = {preset: tb.simulate(latent, 5 * times, preset=preset) for preset in latent.presets}
save("egbetade_latent_treatment", plots.plot_runs(runs))

evidence = {"positivity": tb.check_positivity(fast, preset="endemic")}
# The treated are counted twice, so the population can outgrow what recruitment alone allows.
evidence["N ≤ Λ/μ is invariant"] = tb.check_invariant_region(
    fast, lambda y, p: p.Lambda / p.mu - sum(y)
)
for model in (fast, latent):
    for preset in model.presets:
        found = tb.equilibria(model, preset=preset)
        state, title = (found.disease_free, *found.endemic)[-1], f"{model.name}, {preset}"
        evidence[f"Volterra-Lyapunov, {title}"] = tb.check_volterra_lyapunov(state)
        evidence[f"convergence, {title}"] = tb.check_convergence(model, preset=preset)
save("egbetade_theorems", checks(evidence))
