"""Each page's Python examples, in order. A block marked `py` needs a cluster, and is not run."""

import pytest

from tests.manual import PAGES, blocks, write_examples

EXAMPLES = [
    pytest.param(page, marks=pytest.mark.slow if page.stem == "README" else pytest.mark.manual)
    for page in PAGES
    if blocks(page, "python")
]


@pytest.mark.parametrize("page", EXAMPLES, ids=lambda p: p.name)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_examples(tmp_path)
    names = {}
    for number, code in enumerate(blocks(page, "python"), 1):
        exec(compile(code, f"{page.name}, example {number}", "exec"), names)
    assert "not converged" not in capsys.readouterr().out
