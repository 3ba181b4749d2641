"""The manual's paths, links and study files."""

import re

import pytest

from tbjax.study.schema import read_study
from tests.manual import PAGES, ROOT, blocks

EVERY_PAGE = [*PAGES, ROOT / "CONTRIBUTING.md", ROOT / "data" / "README.md"]
# What users write, or commands do.
USERS_OWN = {"sir.py", "sis.py", "inputs", "series/ISO3", "series/NAME", "experiments/output"}
TOP = "tbjax|tests|benchmarks|experiments|docs|data|\\.ci"


@pytest.fixture(scope="module")
def known():
    tops = [path for path in ROOT.iterdir() if re.fullmatch(TOP, path.name)]
    paths = [*tops, *(path for top in tops for path in top.rglob("*"))]
    return [f"/{path.relative_to(ROOT).as_posix()}" for path in paths]


@pytest.mark.parametrize("page", EVERY_PAGE, ids=lambda page: page.name)
def test_the_files_that_it_names_exist(page, known):
    """A path from the root, or the end of one."""
    text = page.read_text("utf-8")
    prose = re.sub(r"(?s)```.*?```", "", text)
    named = re.findall(rf"(?<![\w/.-])((?:{TOP})/[\w/.-]*\w)", text)
    named += re.findall(r"`([\w/]+\.py|[\w/]+/)`", prose)
    named += [
        name.replace(".", "/") for name in re.findall(r"-m ((?:benchmarks|tests)[\w.]*)", text)
    ]
    missing = [
        name
        for name in {name.rstrip("/") for name in named}
        if not any(path.endswith((f"/{name}", f"/{name}.py")) for path in known)
    ]
    assert set(missing) <= USERS_OWN


@pytest.mark.parametrize("page", EVERY_PAGE, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "toml")], ids=lambda p: p.name)
def test_study_files_are_valid(page, tmp_path):
    for text in blocks(page, "toml"):
        data = (
            "" if re.search(r"^(\[+data|databook)", text, re.M) else "\n[data]\nfile = 'cases.csv'"
        )
        (tmp_path / "study.toml").write_text(text + data, encoding="utf-8")
        study = read_study(tmp_path / "study.toml")[0]
        assert study.data or study.place.databook
