"""`tbjax run`, and what it shares with `tbjax fit`."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tbjax.cli.jax_settings import start_jax
from tbjax.cli.options.model import SolverName
from tbjax.cli.options.result import Out, Overwrite, Seed
from tbjax.cli.output import Json, print_json, print_table, print_warnings
from tbjax.files.jsonable import without_none

if TYPE_CHECKING:
    from tbjax.study.schema import Study


def run(
    study: Annotated[
        str, typer.Argument(metavar="STUDY", help="A study file, or one such as china-dots.")
    ],
    out: Out,
    overwrite: Overwrite = False,
    seed: Seed = None,
    solver: SolverName = None,
    as_json: Json = False,
) -> None:
    """Run a study, from data to report."""
    from tbjax.study.schema import Study, read_study, validated

    read, folder = read_study(study)
    document = read.model_dump(exclude_unset=True) | without_none(seed=seed)
    if solver is not None:
        document["model"] = document.get("model", {}) | {"solver": solver}
    if seed is not None or solver is not None:
        read = validated(Study, document)
    carry_out(read, folder, out, overwrite, as_json)


def say(step: str) -> None:
    print(f"{step}...", file=sys.stderr)


def carry_out(study: "Study", folder: Path, out: Path, overwrite: bool, as_json: bool) -> None:
    start_jax()
    from tbjax.files.safe_text import printable
    from tbjax.report.sections.answer import headlines
    from tbjax.study.store import run_and_store

    # Steps are shown to a person at a terminal; in a log, an error stands alone on its line.
    steps = {"say": say} if sys.stderr.isatty() else {}
    result, document = run_and_store(study, folder, out, overwrite=overwrite, **steps)
    found = result.findings
    print_warnings(found.warnings)
    if as_json:
        print_json(document)
        return
    print(printable(found.title), end="\n\n")
    for headline in headlines(found):
        print(printable(f"{headline.lead} {headline.detail}"), end="\n\n")
    rows = []
    for name, row in found.scalars.items():
        ends = ["" if math.isnan(row[end]) else float(row[end]) for end in ("lower", "upper")]
        doubt = "" if row["identified"] else found.posterior.fit.identifiability.verdict(name)
        rows.append([name, float(row["estimate"]), *ends, doubt])
    print_table(["parameter", "estimate", f"{found.level:.0%} from", "to", ""], rows)
    for curve in found.profiles.values():
        print(printable(f"Profile of {curve.name}, {curve.level:.0%}: {curve.describe()}"))
    print(f"\nThe report is {out / 'report.html'}")
