from types import SimpleNamespace

import pytest

import tbjax as tb
from tbjax.study.comparison import _cuts

model = tb.Model.from_vector_field(
    "funded", lambda t, y, p: {"x": -p.cut}, initial={"x": 1}, parameters={"cut": 0}
)
planning = SimpleNamespace(cut_parameter="cut", passed_on_parameter=None)
setting = SimpleNamespace(
    fitted=SimpleNamespace(model=model, planning=planning),
    choices=SimpleNamespace(is_whole_ledger=True, currency="US$"),
    cut=None,
    parameters={},
)


def test_cuts_that_round_to_one_name_are_refused():
    assert list(_cuts(setting, [0.301, 0.31])) == ["Cut of 30%", "Cut of 31%"]
    with pytest.raises(tb.InputError, match=r"0\.301 and 0\.304 would both be .*'Cut of 30%'"):
        _cuts(setting, [0.301, 0.304])
