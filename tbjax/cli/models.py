"""`tbjax models`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from tbjax.cli.options.model import PresetName, Settings, open_model
from tbjax.cli.output import Json, number, print_json, print_table
from tbjax.errors import InputError

if TYPE_CHECKING:
    from tbjax.core.model import Model


def models(
    model: Annotated[
        str | None,
        typer.Argument(metavar="[MODEL]", help="A built-in model's name, or file.py:name."),
    ] = None,
    preset: PresetName = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """List the built-in models, or show one: its flows, parameters, sources and presets."""
    if model is None and (preset or settings):
        raise InputError("--preset and --set need a model, as in: tbjax models dots --preset P.")
    if model is not None:
        chosen = [open_model(model, preset, settings)]
    else:
        from tbjax.cli.jax_settings import start_jax

        start_jax()
        from tbjax import models as built_in

        chosen = [built_in.get(name) for name in built_in.names()]
    if json:
        print_json({"models": [_describe(one) for one in chosen]})
    elif model is not None:
        _print_model(_describe(chosen[0]))
    else:
        rows = ((one.name, one.description, ", ".join(one.presets)) for one in chosen)
        print_table(("model", "about", "presets"), rows)
        print("\n`tbjax models NAME` shows one, with its sources and limits.")


def _prior(prior: Any) -> str | None:
    if prior is None:
        return None
    arguments = [
        f"{n}={_text(getattr(prior, n, ''))}" for n in getattr(prior, "arg_constraints", ())
    ]
    return f"{type(prior).__name__}({', '.join(arguments)})"


def _describe(model: "Model") -> dict[str, Any]:
    values = model.values()
    return {
        "name": model.name,
        "description": model.description,
        "source": model.source,
        "time_unit": model.time_unit,
        "compartments": model.compartments,
        "infected": model.infected,
        "groups": model.strata.groups if model.strata else None,
        "delays": model.delays,
        "start": model.start,
        "initial": model.initial,
        "initial_source": model.initial_source,
        "flows": {
            name: {"source": f.source, "target": f.target, "new_infection": f.new_infection}
            for name, f in model.flows.items()
        },
        "outputs": model.outputs,
        "parameters": {
            name: {
                "value": values[name],
                "varies": callable(p.value),
                "unit": p.unit,
                "description": p.description,
                "bounds": p.bounds,
                "prior": _prior(p.prior),
                "source": p.source,
                "assumed": p.assumed,
            }
            for name, p in model.parameters.items()
        },
        "preset": model.preset,
        "presets": {name: preset.description for name, preset in model.presets.items()},
        "notes": model.notes,
    }


def _text(value: Any) -> str:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list):
        return f"[{'; '.join(map(_text, value))}]"
    return number(value) if isinstance(value, float) else str(value)


def _print_model(model: dict[str, Any]) -> None:
    print(": ".join(filter(None, (model["name"], model["description"]))))
    facts = {
        "Source": model["source"],
        "Groups": ", ".join(model["groups"] or ()),
        "Delays": ", ".join(model["delays"]),
        "Outputs": "; ".join(f"{n} = {' + '.join(parts)}" for n, parts in model["outputs"].items()),
        "Initial state": model["initial_source"],
    }
    for title, text in (*facts.items(), *(("Note", note) for note in model["notes"])):
        if text:
            print(f"{title}: {text}")
    sources: dict[str, int] = {}

    def cited(parameter: dict[str, Any]) -> str:
        source = parameter["source"]
        mark = f"[{sources.setdefault(source, len(sources) + 1)}]" if source else ""
        return f"assumed {mark}" if parameter["assumed"] else mark

    date = "initial level" if model["start"] is None else f"level in {model['start']:g}"
    tables: dict[tuple[str, ...], list[tuple[str, ...]]] = {
        ("compartment", date, ""): [
            (name, _text(level), "infected" if name in model["infected"] else "")
            for name, level in model["initial"].items()
        ],
        ("flow", "from", "to", ""): [
            (
                name,
                f["source"] or "-",
                f["target"] or "-",
                "new infection" if f["new_infection"] else "",
            )
            for name, f in model["flows"].items()
        ],
        ("preset", "", "about"): [
            (name, "in use" if name == model["preset"] else "", about)
            for name, about in model["presets"].items()
        ],
        ("parameter", "value", "unit", "meaning", "source"): [
            (
                name,
                _text(p["value"]) + (" at first" if p["varies"] else ""),
                p["unit"],
                p["description"],
                cited(p),
            )
            for name, p in model["parameters"].items()
        ],
    }
    for header, rows in tables.items():
        if rows:
            print()
            print_table(header, rows)
    print("", *(f"[{index}] {source}" for source, index in sources.items()), sep="\n")
