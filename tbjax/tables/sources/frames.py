"""A pandas object as the rows that it would have in a file."""

from collections.abc import Iterator, Sequence
from typing import Any

from tbjax.errors import InputError
from tbjax.tables.cells.labels import label
from tbjax.tables.cells.words import names_time
from tbjax.tables.limits import check_size


def frame_rows(frame: Any) -> Iterator[tuple[int, Sequence[Any]]]:
    """The header, as row 0, and then the rows from 1. An index that says anything leads them."""
    import pandas as pd

    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"give a path or a pandas object, not {type(frame).__name__}.")
    check_size(len(frame), frame.size)
    index = frame.index
    levels = (
        [] if _only_counts(frame) else [index.get_level_values(i) for i in range(index.nlevels)]
    )
    if levels or not frame.columns.equals(pd.RangeIndex(frame.shape[1])):
        for depth in range(frame.columns.nlevels):
            names = frame.columns.get_level_values(depth)
            own = ["" if str(name).startswith("Unnamed: ") else name for name in names]
            if names.name and names.dtype.kind in "iu" and names.max() < 100:
                own = [f"{names.name} {name}" for name in names]  # "month 3", from a pivot
            last = depth == frame.columns.nlevels - 1
            yield 0, [(level.name if last else "") for level in levels] + own
    columns = [*map(pd.Series, levels), *(frame.iloc[:, i] for i in range(frame.shape[1]))]
    yield from enumerate(zip(*map(_cells, columns), strict=True), 1)


def _only_counts(frame: Any) -> bool:
    """Whether the index is row numbers, which may look like years after a filter."""
    index = frame.index
    if index.name is not None or index.dtype.kind not in "iu":
        return False
    dated = any(names_time(str(name)) or label(str(name)) for name in frame.columns)
    return dated or not (len(index) and label(str(index.min())) and label(str(index.max())))


def _cells(column: Any) -> list[Any]:
    import pandas as pd

    # A week's text is a range of dates, and a financial quarter's names the wrong months.
    if isinstance(column.dtype, pd.PeriodDtype) and not column.dtype.name.endswith(("DEC]", "[M]")):
        column = column.dt.start_time
    return column.astype(object).where(column.notna(), None).tolist()
