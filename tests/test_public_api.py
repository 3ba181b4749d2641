"""A program that follows the manual keeps working, so what the manual shows is pinned.

public_api.txt has the names, attributes, arguments and flags that stand in the manual's code. An
argument that it passes only by position is written `_`. `python -m tests.test_public_api` writes
the file again: a line may be added, or gain an optional argument, but what was shown never goes.
"""

import inspect
import re
from dataclasses import dataclass
from enum import Enum
from functools import cache
from pathlib import Path

import pytest
import typer

import tbjax as tb
from tbjax.cli.main import app
from tests.manual import PAGES, ROOT, blocks

PINNED = Path(__file__).with_name("public_api.txt")
# The other classes are results, which only tbjax builds.
BUILT_BY_USERS = {
    *("Model", "Flow", "Parameter", "Preset", "Strata", "Move", "Steps", "Linear", "Observed"),
    *("ControlProblem", "Target", "Scenario", "Normal", "LogNormal", "Poisson", "NegativeBinomial"),
    *("Needs", "Place", "Request", "PlaceSetup", "Section", "Bullets", "Table", "Plot"),
    *("Event", "RandomWalk", "Cap", "Headline", "Quoted", "Usual", "Pooled", "Separate"),
}


@dataclass
class Page:
    """The words in a page's code, and those of them that it may mean as attributes."""

    words: set[str]
    attributes: set[str]


def read_page(path):
    prose = re.sub(r"(?s)```.*?```", "", path.read_text("utf-8"))
    inline = re.findall(r"`([^`]+)`", prose)
    code = "\n".join([*inline, *blocks(path, "python")])
    attributes = {
        *re.findall(r"(?:\.|def )(\w+)", code),
        *re.findall(r"(?m)^    (\w+) = ", code),  # in a subclass
        *re.findall(r"(?m)^(\w+)(?:$|[(\[.])", "\n".join(inline)),
    }
    # The model `delayed-relapse` is `delayed_relapse` in Python.
    words = set(re.findall(r"\w+", f"{code} {code.replace('-', '_')}"))
    return Page(words | classes_reached(words, attributes), attributes)


def public(module=tb, prefix="tb"):
    for name in sorted(module.__all__):
        thing = getattr(module, name)
        if inspect.ismodule(thing):
            yield from public(thing, f"{prefix}.{name}")
        else:
            yield f"{prefix}.{name}", thing


def members(cls):
    """Each public member's name, with its type or the type that it returns, as text."""
    found = {}
    for each in reversed([base for base in cls.__mro__ if base.__module__.startswith("tbjax")]):
        found |= {name: returned(member) for name, member in vars(each).items()}
        found |= {name: str(kind) for name, kind in inspect.get_annotations(each).items()}
    return {name: kind for name, kind in sorted(found.items()) if not name.startswith("_")}


def returned(thing):
    thing = getattr(thing, "fget", None) or getattr(thing, "func", thing)
    return str(getattr(thing, "__annotations__", {}).get("return", ""))


def classes_reached(words, attributes):
    """The classes that a page names, as in `posterior`, or gets from the calls that it shows."""
    things = {name.rpartition(".")[2]: thing for name, thing in public()}
    classes = {name: thing for name, thing in things.items() if inspect.isclass(thing)}
    types = [returned(thing) for name, thing in things.items() if name in words]
    types += [name for name in classes if {name, name.lower()} & words]
    reached = set()
    while new := (set(re.findall(r"\w+", " ".join(types))) & classes.keys()) - reached:
        reached |= new
        types = [kind for c in new for m, kind in members(classes[c]).items() if m in attributes]
    return reached


@cache
def manual():
    return [read_page(path) for path in PAGES]


def signature(function, pages):
    """Its arguments, less the options that `pages` do not show."""
    words = set().union(*(page.words for page in pages))
    positional, keywords = [], []
    for each in inspect.signature(function).parameters.values():
        text = str(each.replace(annotation=each.empty))
        if each.kind is each.KEYWORD_ONLY:
            if each.name in words or each.default is each.empty:
                keywords.append(text)
        elif each.kind is each.VAR_KEYWORD:
            keywords.append("**_")
        elif each.name != "self":
            positional.append(text if each.name in words else text.replace(each.name, "_", 1))
    return f"({', '.join([*positional, '*', *keywords] if keywords else positional)})"


def described(name, thing):
    pages = [page for page in manual() if name.rpartition(".")[2] in page.words]
    if not pages:
        return
    is_called = inspect.isfunction(thing) or name.rpartition(".")[2] in BUILT_BY_USERS
    yield name + (signature(thing, pages) if is_called else "")
    for member in members(thing) if inspect.isclass(thing) else ():
        value = getattr(thing, member, None)
        spellings = {member, value.value} if isinstance(value, Enum) else {member}
        if showing := [page for page in pages if spellings & page.attributes]:
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            yield f"{name}.{member}" + (signature(value, showing) if is_method else "")


def flags():
    shown = set(re.findall(r"--[\w-]+", " ".join(path.read_text("utf-8") for path in PAGES)))
    # A study file's keys are flags too.
    shown |= {f"--{word.replace('_', '-')}" for page in manual() for word in page.attributes}
    main = typer.main.get_command(app)
    commands = {"tbjax": main} | {f"tbjax {name}": each for name, each in main.commands.items()}
    for name, command in commands.items():
        for each in command.params:
            if each.param_type_name == "argument":
                yield f"{name} {each.metavar or each.name}"
            yield from (f"{name} {f}" for f in (*each.opts, *each.secondary_opts) if f in shown)


def api():
    return [*(line for name, thing in public() for line in described(name, thing)), *flags()]


def differences():
    return set(api()) ^ set(PINNED.read_text("utf-8").splitlines())


def test_what_the_manual_shows_is_pinned_and_unchanged():
    assert differences() == set()


@pytest.mark.parametrize(
    ("change", "is_noticed"),
    [
        (lambda patch: patch.setattr(tb, "__all__", set(tb.__all__) - {"read_series"}), True),
        (lambda patch: patch.delattr(tb.Reading, "one"), True),
        (lambda patch: patch.setattr(tb, "build_databook", lambda place: None), True),
        (lambda patch: patch.setattr(tb, "build_databook", lambda *, place, data=None: None), True),
        (lambda patch: patch.setattr(tb.Reading, "one", lambda self, *, which: None), True),
        (lambda patch: patch.delattr(tb.Population, "covers"), False),
        (lambda patch: patch.setattr(tb.Reading, "one", lambda self, *, unshown=0: None), False),
    ],
    ids=["name", "method", "option", "position", "required", "unshown method", "unshown option"],
)
def test_only_a_change_to_what_is_shown_is_noticed(monkeypatch, change, is_noticed):
    before = differences()
    change(monkeypatch)
    assert (differences() != before) == is_noticed


def test_the_manual_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "api.md").read_text("utf-8")))
    assert {*tb.__all__, *tb.plots.__all__, *tb.noise.__all__, *tb.recipes.__all__} <= listed


def test_options_are_keyword_only_and_the_models_values_keep_one_order():
    order = ["parameters", "initial", "preset", "start"]
    for name in tb.__all__:
        if inspect.isfunction(function := getattr(tb, name)):
            arguments = inspect.signature(function).parameters
            shared = [each for each in arguments if each in order]
            assert shared == [each for each in order if each in shared], name
            assert all(arguments[each].kind == inspect.Parameter.KEYWORD_ONLY for each in shared)


if __name__ == "__main__":
    PINNED.write_text("\n".join(api()) + "\n", "utf-8")
