"""Liu, Bi and Liu (2020): TB in China before and under DOTS, vaccination, and optimal control."""

import numpy as np
from _output import checks, save, show

import tbjax as tb
from tbjax.report.plots import analysis as plots
from tbjax.report.plots import control as control_plots
from tbjax.report.plots import style

dots, china = tb.models.dots, tb.china_data()
printed = {"stage1": 1.7885, "stage2": 1.0741, "new-vaccine": np.nan}
save(
    "liu_r0",
    {n: {"printed": r0, "computed": float(tb.r0(dots, preset=n))} for n, r0 in printed.items()},
)

maths = tb.symbolic(dots)
slopes = {f"dR0/d{name}": maths.r0_derivatives[name] for name in ("p", "k")}
show("liu_r0", {"R0": maths.r0} | slopes, maths.latex("r0", "r0_derivatives"))

# The paper's adjoint equation for E has -(epsilon + d) lambda_E, where the sign is plus.
maths = tb.symbolic(dots.control(dots))
conditions = {"H": maths.hamiltonian}
conditions |= {f"{maths.costates[name]}'": change for name, change in maths.adjoints.items()}
conditions |= {f"{name}*": best for name, best in maths.controls.items()}
show("liu_conditions", conditions, maths.latex("hamiltonian", "adjoints", "controls"))


def rate(t: float, y: tb.Values, p: tb.Values) -> float:
    return p.epsilon * y.E


def fit(model: tb.Model, column: str, first: int, last: int, yearly: bool = False) -> tb.Fit:
    counts = china[column].loc[first:last]
    observed = tb.Observed(
        "cases" if yearly else rate, counts.index, counts, period=1 if yearly else None
    )
    return tb.fit(model, observed, estimate=["beta", "gamma2"], objective="least-squares")


def reported(model: tb.Model, times: np.ndarray) -> np.ndarray:
    return model.values().epsilon * tb.simulate(model, times)["E"]


# The paper's counts for 1998-2003 are not available, so the two stages are compared on WHO's
# series. Its stage 2 starts from the assumed state of 2004, scaled to WHO's count of that year.
stage1 = dots.replace(preset="stage1")
scale = china.who_cases[2004] / china.national_cases[2004]
who_2004 = dots.replace(initial={name: scale * dots.initial[name] for name in "EI"})
fits = {
    "stage 1, WHO": fit(stage1, "who_cases", 1998, 2003),
    "stage 2, WHO": fit(who_2004, "who_cases", 2004, 2017),
    "stage 2, national": fit(dots, "national_cases", 2004, 2017),
    "stage 2, national, yearly integrals": fit(dots, "national_cases", 2004, 2017, yearly=True),
}
models = {"stage 1, printed": stage1, "stage 2, printed": dots} | {
    n: f.model for n, f in fits.items()
}
rows = {
    name: {key: float(model.values()[key]) for key in ("beta", "gamma2")}
    | {"r0": float(tb.r0(model)), "sum of squares": fits[name].sse if name in fits else np.nan}
    for name, model in models.items()
}
save("liu_fits", rows)
save(
    "liu_stages",
    {
        kind: {
            "omega": rows[f"stage 2, {kind}"]["beta"] / rows[f"stage 1, {kind}"]["beta"],
            "stage 1 carried to 2004": float(
                reported(models[f"stage 1, {kind}"], np.array([2004.0]))[0]
            ),
        }
        for kind in ("printed", "WHO")
    },
)

figure, axes = style.panels(1, 2, width=9, height=3.8, sharey=True)
for ax, column, kind in zip(
    axes, ("who_cases", "national_cases"), ("WHO", "national"), strict=True
):
    ax.plot(china[column].loc[:2017], "o", color=style.INK, markersize=4, label="Reported")
    for stage, times in ((1, np.linspace(1998, 2004, 53)), (2, np.linspace(2004, 2017, 53))):
        for i, (which, label) in enumerate(((kind, "Fitted"), ("printed", "Printed values"))):
            if model := models.get(f"stage {stage}, {which}"):
                ax.plot(times, reported(model, times), label=label, **style.line(i))
    ax.set_title(f"Cases a year, {kind} series", loc="left", fontsize="medium")
    style.years(ax.xaxis)
style.legend(figure, 3)
save("liu_fits", figure)

even = np.linspace(0, 1, 51)
save("liu_r0_p", plots.plot_r0_grid(tb.r0_grid(dots, {"p": even, "k": [0.02, 0.05, 0.1, 0.25]})))
save(
    "liu_r0_k", plots.plot_r0_grid(tb.r0_grid(dots, {"k": even**2 / 2, "p": [0.3, 0.5, 0.7, 0.9]}))
)
print(tb.threshold(dots, "p"), tb.threshold(dots, "k"), sep="\n")

vaccine = dots.replace(preset="new-vaccine")
most = tb.equilibria(vaccine).disease_free.state["S"]


def region(y: tb.Values, p: tb.Values) -> float:
    return p.Lambda / p.d - sum(y)


def lyapunov(y: tb.Values, p: tb.Values) -> float:
    return p.epsilon * y.E + (p.gamma1 + p.epsilon + p.d) * y.I


evidence = {
    "positivity": tb.check_positivity(vaccine),
    "N ≤ Λ/d is invariant": tb.check_invariant_region(vaccine, region),
    "Lyapunov, N ≤ Λ/d": tb.check_lyapunov(vaccine, lyapunov, region=region),
    "Lyapunov, S ≤ S0": tb.check_lyapunov(vaccine, lyapunov, region=lambda y, p: most - y.S),
    "convergence": tb.check_convergence(vaccine),
}
save("liu_theorems", checks(evidence))

plans = [tb.optimal_control(dots.control(dots), method=method) for method in ("direct", "sweep")]
futures = tb.compare_futures(plans[0])
save("liu_control", {plan.method: {"J": plan.cost, "status": plan.status} for plan in plans})
save("liu_futures", {n: {"cases": float(futures.total("cases", n))} for n in futures.runs})
save("liu_controls", control_plots.plot_controls(*plans))
save("liu_futures", control_plots.plot_futures(futures, labels={"changes": "New vaccine alone"}))
