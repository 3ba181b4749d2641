"""Where the experiments put their figures, tables and formulas."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

FOLDER = Path(__file__).parent / "output"


def save(name: str, result: Figure | pd.DataFrame | dict[str, Any]) -> None:
    """Write a figure as PNG. Write a table, or a dict of its rows, as CSV, and print it."""
    FOLDER.mkdir(exist_ok=True)
    if isinstance(result, Figure):
        result.savefig(FOLDER / f"{name}.png", dpi=130)
        return
    table = (
        pd.DataFrame(list(result.values()), list(result)) if isinstance(result, dict) else result
    )
    table.to_csv(FOLDER / f"{name}.csv")
    print(f"\n{name}\n{table.to_string(float_format='{:.9g}'.format, na_rep='')}")


def show(name: str, formulas: dict[str, Any], latex: str) -> None:
    """Print formulas, and write them as LaTeX."""
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"{name}.tex").write_text(f"{latex}\n", encoding="utf-8")
    print(f"\n{name}", *(f"{left} = {right}" for left, right in formulas.items()), sep="\n")


def checks(found: dict[str, Any]) -> dict[str, Any]:
    """Results of numerical checks as rows of a table. They are evidence, not proof."""
    return {title: {"status": one.status, "finding": one.finding} for title, one in found.items()}
