"""The flags of every command that reads a table.

    @table_options
    def fit(file: Path, table: TableOptions, json: Json = False) -> None:
        reading = read_with_options(file, ReadOptions.from_mapping(table))

`table` holds just the flags that were given, under the names of `ReadOptions`' fields.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

TableOptions = dict[str, Any]

# name: (type, placeholder, help)
FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "time": (str, "COL", "The column of years or dates."),
    "value": (str, "COL", "The column of counts."),
    "where": (list[str], "COL=VALUE", "Keep only these rows. Repeatable."),
    "by": (list[str], "COL", "One series for each value of this column. Repeatable."),
    "country": (str, "NAME", "A country's name or ISO code."),
    "by_age": (bool, None, "WHO's notifications, one series an age band."),
    "years": (str, "FIRST:LAST", "Keep only these years."),
    "population_column": (str, "COL", "The column of population."),
    "kind": (str, "count|rate|population", "What the values are."),
    "per": (float, "N", "The values are rates per N people, such as 100000."),
    "scale": (float, "N", "The values are in units of N, such as 10000."),
    "cumulative": (bool, None, "The values are running totals."),
    "period": (str, "NAME", "year, half-year, quarter, month, week or day; sums shorter ones."),
    "date_order": (str, "dmy|mdy|ymd", "How to read a date such as 01/02/2019."),
    "year_start": (int, "MONTH", "The month, 1 to 12, in which a year such as 2019/20 starts."),
    "weeks": (str, "iso|mmwr", "Numbered weeks start on Monday (iso) or Sunday (mmwr)."),
    "duplicates": (str, "RULE", "For a repeated period: sum, first, last, gap or next."),
    "decimal": (str, "point|comma", "The decimal mark."),
    "missing": (list[str], "TEXT", "A cell that means no value, such as -999. Repeatable."),
    "zero": (list[str], "TEXT", "A cell that means zero, such as a dash. Repeatable."),
    "sheet": (str, "NAME", "The workbook's sheet."),
    "encoding": (str, "NAME", "The text encoding, such as cp1251."),
    "delimiter": (str, "CHAR", "What separates the columns."),
    "skip_rows": (list[str], "N[:M]", "Leave out these rows of the file. Repeatable."),
}


def _parameter(name: str) -> inspect.Parameter:
    kind, placeholder, text = FLAGS[name]
    flag = "--" + name.replace("_", "-")
    if name == "cumulative":
        flag += "/--not-cumulative"
    option = typer.Option(flag, metavar=placeholder, help=text, show_default=False)
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def table_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's `table` parameter with the reading flags."""
    signature = inspect.signature(command, eval_str=True)
    own = [parameter for name, parameter in signature.parameters.items() if name != "table"]
    parameters = [*own, *map(_parameter, FLAGS)]

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        flags = {name: arguments.pop(name, None) for name in FLAGS}
        table = {name: given for name, given in flags.items() if given not in (None, [])}
        command(**arguments, table=table)

    with_flags.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_flags
