import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import sympy as sp

import tbjax as tb
from tbjax.algebra import equations
from tbjax.algebra.refusal import NoFormulaError, TimeLimit
from tests.algebra.declared import inflow, written

decay = inflow(lambda t, x, p: -p.k * x, k=1.0)


def endless(*_):
    while True:
        sp.expand(sum(sp.symbols("a:z")) ** 12)


def seconds_to_stop():
    began = time.monotonic()
    with pytest.raises(NoFormulaError, match=r"more than 0\.2 s"), TimeLimit(0.2):
        endless()
    return time.monotonic() - began


def test_algebra_is_stopped_in_any_thread():
    handler = signal.getsignal(signal.SIGALRM)
    assert 0.2 <= seconds_to_stop() < 5
    assert signal.getsignal(signal.SIGALRM) == handler
    assert signal.getitimer(signal.ITIMER_REAL) == (0, 0)
    with ThreadPoolExecutor(1) as pool:
        assert 0.2 <= pool.submit(seconds_to_stop).result(20) < 5


def test_a_part_that_takes_too_long_is_refused_once_and_alone(monkeypatch):
    calls = []
    monkeypatch.setattr(equations, "derivative", lambda *_: endless(calls.append(1)))
    found = tb.symbolic(decay, time_limit=1)
    with pytest.raises(tb.ComputationError, match="more than 1 s"):
        found.jacobian  # noqa: B018
    assert "more than 1 s" in found.latex().refused["jacobian"] and len(calls) == 1
    assert found.equations["x"] == written("-k*x")


def test_bad_input_is_named():
    problem = tb.ControlProblem(
        decay, controls={"k": (0, 1)}, running_cost=lambda t, y, p: y.x, end=1
    )
    for call, words in [
        (lambda: tb.symbolic("dots"), "takes a tb.Model"),
        (lambda: tb.symbolic(decay, time_limit=0), "time limit"),
        (lambda: tb.symbolic(problem, at=1), "leave out `at`"),
        (lambda: tb.symbolic(problem, parameters={"kk": 1}), "Did you mean 'k'"),
        (lambda: tb.symbolic(decay).equations["X"], "Did you mean 'x'"),
        (lambda: tb.symbolic(decay).latex("hamiltonian"), "Unknown part"),
        (lambda: tb.symbolic(decay).latex("r0"), "give `infected`"),
    ]:
        with pytest.raises(tb.InputError, match=words):
            call()
