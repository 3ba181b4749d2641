"""`tbjax paper`."""

from pathlib import Path
from typing import Annotated

import typer

from tbjax.cli.options.model import ModelName, PresetName, Settings, open_model
from tbjax.cli.output import Json, print_json, print_set_aside, print_warnings
from tbjax.errors import InputError
from tbjax.files.safe_text import printable


def paper(
    model: ModelName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for paper.tex.")],
    preset: PresetName = None,
    settings: Settings = None,
    control: Annotated[
        bool | None,
        typer.Option(
            "--control/--no-control",
            help="Include the model's own control problem; by default, if it has one.",
            show_default=False,
        ),
    ] = None,
    end: Annotated[
        float | None,
        typer.Option(metavar="T", help="The end of the run that is drawn; by default, 50 on."),
    ] = None,
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Of the algebra for each part; by default 20."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier paper. Edits are set aside.")
    ] = False,
    json: Json = False,
) -> None:
    """Write a model's equations, R0, equilibria and optimal control in LaTeX, with figures."""
    opened = open_model(model, preset, settings)
    if control and opened.control is None:
        raise InputError(f"{opened.name!r} declares no control problem. Leave out --control.")
    from tbjax.algebra.symbolic import TIME_LIMIT
    from tbjax.study.paper import SOURCE, paper_document

    document = paper_document(
        opened,
        out,
        problem=opened.control(opened) if opened.control and control is not False else None,
        end=end,
        time_limit=TIME_LIMIT if time_limit is None else time_limit,
        overwrite=overwrite,
    )
    if json:
        print_json(document)
    else:
        print(f"Wrote {out / SOURCE} and {len(document['figures'])} figures.")
        print(f"To compile it, run `pdflatex {SOURCE}` in that folder.")
        for name, reason in document["refused"].items():
            print(printable(f"No formula for {name}: {reason}"))
        for name, reason in document["figures_left_out"].items():
            print(printable(f"No figure of the {name}: {reason}"))
    print_warnings(document["warnings"])
    print_set_aside(document, out)
