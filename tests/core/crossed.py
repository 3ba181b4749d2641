"""A model by age, HIV and strain: split by `stratify`, and written out by hand for SciPy."""

import functools
import itertools

import numpy as np

import tbjax as tb

AGES, HIV, STRAINS = ["child", "adult", "old"], ["negative", "untreated", "art"], ["ds", "dr"]
CONTACTS = np.array([[0.6, 0.3, 0.1], [0.2, 0.7, 0.1], [0.1, 0.4, 0.5]])
AGEING = np.array([1 / 15, 1 / 50, 0.0])
MU = np.array([0.005, 0.008, 0.07])
INFECTIOUS_BY_AGE, INFECTIOUS_BY_HIV = np.array([0.1, 1, 1]), np.array([1, 0.6, 0.9])
ONSET_BY_HIV = np.array([1.0, 10.0, 3.0])
HIV_INCIDENCE = np.array([0.0, 0.02, 0.005])
FITNESS, FAILURE = np.array([1.0, 0.8]), np.array([0.2, 0.9])
ACQUIRED, LAG = 0.1, 0.25
COVERAGE = ([2.0, 8.0], [0.0, 0.7])
IMPORTED = np.array([0.9, 0.1])
VALUES = {"beta": 9.0, "onset": 0.01, "detection": 0.8, "failure": 0.2, "mu": 0.02, "imports": 5.0}


def _flows(t, y, p):
    force = p.beta * (y.I + 0.1 * y.T) / (y.S + y.L + y.I + y.T)
    return {
        "births": tb.Flow(None, "S", 2000.0),
        "importation": tb.Flow(None, "L", p.imports, imported=True),
        "infection": tb.Flow("S", "L", force * y.S, new_infection=True),
        "disease": tb.Flow("L", "I", (p.onset + 0.02 * force) * y.L),
        "treatment": tb.Flow("I", "T", p.detection * y.I),
        "cure": tb.Flow("T", "S", 2 * y.T),
        "failing": tb.Flow("T", "I", p.failure * y.T),
        "tb_death": tb.Flow("I", "D", 0.2 * y.I),
        **{f"death_{name}": tb.Flow(name, None, p.mu * y[name]) for name in "SLIT"},
    }


def _control(model):
    return tb.ControlProblem(
        model,
        controls={"detection": (0.5, 3.0)},
        running_cost=lambda t, y, p, flows: flows.cases + y.I + p.price * p.detection**2,
        terminal_cost=lambda t, y, p: y.I**2 / 100,
        weights={"price": 40.0},
        end=model.date() + 3,
        change_every=1,
    )


plain = tb.Model(
    "plain",
    _flows,
    initial={"S": 7e4, "L": 3e4, "I": 300, "T": 100, "D": 0},
    parameters=VALUES,
    infected=["L", "I", "T"],
    outputs={"cases": "disease", "population": list("SLIT")},
    start=0,
    control=_control,
)


def by_age(model):
    return tb.stratify(
        model,
        AGES,
        shares=[0.3, 0.6, 0.1],
        ageing=AGEING[:2],
        parameters={"mu": MU},
        contacts=CONTACTS,
        infectiousness=INFECTIOUS_BY_AGE,
    )


def by_hiv(model):
    return tb.stratify(
        model,
        HIV,
        by="hiv",
        shares=[1, 0, 0],
        factors={"onset": ONSET_BY_HIV},
        contacts="alike",
        infectiousness=INFECTIOUS_BY_HIV,
        moves=[
            tb.Move("negative", "untreated", rate=dict(zip(AGES, HIV_INCIDENCE, strict=True))),
            tb.Move("untreated", "art", share=tb.Linear(*COVERAGE), lag=LAG, name="coverage"),
        ],
    )


def by_strain(model):
    return tb.stratify(
        model,
        STRAINS,
        by="strain",
        strains=True,
        shares=[1, 0],
        entry=IMPORTED,
        parameters={"failure": FAILURE},
        factors={"beta": FITNESS},
        moves=[tb.Move("ds", "dr", flow="failing", fraction=ACQUIRED, name="acquired")],
    )


@functools.cache
def crossed():
    return by_strain(by_hiv(by_age(plain)))


def unpack(flat):
    """S by age and HIV, then L, I and T by strain too, with any further dimensions last."""
    return flat[:9].reshape(3, 3, *flat.shape[1:]), flat[9:].reshape(3, 3, 3, 2, *flat.shape[1:])


def initial_by_hand():
    S, carriers = unpack(flat := np.zeros(9 + 54))
    S[:, 0] = 7e4 * np.array([0.3, 0.6, 0.1])
    carriers[:, :, 0, 0] = np.outer([3e4, 300, 100], [0.3, 0.6, 0.1])
    return flat


def force_by_hand(S, L, I, T, beta=VALUES["beta"]):
    """By age and strain."""
    people = S.sum(1) + (L + I + T).sum((1, 2))
    spread = np.einsum("h,ahk->ak", INFECTIOUS_BY_HIV, I + 0.1 * T)
    return beta * FITNESS * (CONTACTS @ (spread * (INFECTIOUS_BY_AGE / people)[:, None]))


def field_by_hand(t, flat, beta=VALUES["beta"], imports=VALUES["imports"]):
    S, (L, I, T) = unpack(flat)
    dS, (dL, dI, dT) = unpack(change := np.zeros_like(flat))
    force = force_by_hand(S, L, I, T, beta)
    people = S + (L + I + T).sum(-1)
    dS[0, 0] += 2000
    for a, h, k in itertools.product(range(3), range(3), range(2)):
        cell, onset = (a, h, k), 0.01 * ONSET_BY_HIV[h] * L[a, h, k]
        dS[a, h] += 2 * T[cell] - force[a, k] * S[a, h]
        dL[cell] += imports * IMPORTED[k] * people[a, h] / people.sum() + force[a, k] * S[a, h]
        dL[cell] -= onset + 0.02 * force[a].sum() * L[cell]
        dI[cell] += onset + 0.02 * force[a, k] * L[a, h].sum() - (0.8 + 0.2) * I[cell]
        dT[cell] += 0.8 * I[cell] - (2 + FAILURE[k]) * T[cell]
        dI[cell] += (1 - ACQUIRED) * FAILURE[k] * T[cell]
        dI[a, h, 1] += ACQUIRED * FAILURE[k] * T[cell]
    pairs = [(S, dS), (L, dL), (I, dI), (T, dT)]
    for (level, slope), a in itertools.product(pairs, range(3)):
        slope[a] -= (MU[a] + AGEING[a]) * level[a]
        slope[(a + 1) % 3] += AGEING[a] * level[a]
        slope[a, 0] -= HIV_INCIDENCE[a] * level[a, 0]
        slope[a, 1] += HIV_INCIDENCE[a] * level[a, 0]
    untreated, art = people.sum(0)[1:]
    d_untreated, d_art = (sum(slope[:, h].sum() for _, slope in pairs) for h in (1, 2))
    if untreated.real > 0:
        coverage = art / (untreated + art)
        gap = (np.interp(t, *COVERAGE) - coverage) * (untreated + art)
        starting = max(gap / LAG - d_art + coverage * (d_untreated + d_art), 0)
        for level, slope in pairs:
            slope[:, 1] -= starting / untreated * level[:, 1]
            slope[:, 2] += starting / untreated * level[:, 1]
    return change
