"""WHO's notifications by age."""

from dataclasses import replace

import numpy as np

from tbjax.errors import InputError
from tbjax.tables.cells.cell import Account, Cell
from tbjax.tables.cells.labels import label
from tbjax.tables.cells.numbers import NumberReader
from tbjax.tables.layout.long_table import LongTable
from tbjax.tables.series import Floats

# Bands that do not overlap: WHO's suffix for each, and the finer bands that add up to it.
BANDS = {
    "0-4": ("04",),
    "5-14": ("514", "59", "1014"),
    "15-24": ("1524", "1519", "2024"),
    "25-34": ("2534",),
    "35-44": ("3544",),
    "45-54": ("4554",),
    "55-64": ("5564",),
    "65+": ("65",),
}
FIRST_YEAR = 2013
_TOLERATED_MISMATCH = 0.02  # between the sum of the bands and all notifications


def by_age(table: LongTable, numbers: NumberReader, account: Account) -> LongTable:
    """The table with a record for each band, in the columns "age" and "cases"."""
    names = {name.casefold(): name for name in table.columns}
    periods = map(label, table.when)
    recent = [i for i, period in enumerate(periods) if period and period.numbers[0] >= FIRST_YEAR]
    if "newrel_m1524" not in names or not recent:
        raise InputError(
            f"--by-age needs WHO's notification file with years from {FIRST_YEAR} on. For a table "
            "of your own, give --by and its column of ages."
        )
    reason = f"before {FIRST_YEAR}, WHO's age columns do not count all cases"
    account.leave_out(reason, set(table.rows) - {table.rows[i] for i in recent})
    table = table.keep(recent)

    def column(name: str) -> Floats:
        if name not in names:
            return np.full(len(table.rows), np.nan)
        return numbers.read(names[name], table.columns[names[name]], table.rows, whole=True)[:, 0]

    def band(sex: str, whole: str, *parts: str) -> Floats:
        stated = column(f"newrel_{sex}{whole}")
        summed = sum(column(f"newrel_{sex}{each}") for each in parts) if parts else stated
        return np.where(np.isnan(stated), summed, stated)

    counts = np.array(
        [
            band("m", *suffixes) + band("f", *suffixes) + np.nan_to_num(band("sexunk", suffixes[0]))
            for suffixes in BANDS.values()
        ]
    )
    account.notes.append("Each age band is the sum of WHO's 'newrel_' columns for both sexes.")
    with np.errstate(invalid="ignore", divide="ignore"):
        off = np.abs(counts.sum(axis=0) / column("c_newinc") - 1) > _TOLERATED_MISMATCH
    if off.any():
        account.warnings.append(
            f"The age bands differ from all notifications by more than {_TOLERATED_MISMATCH:.0%} "
            f"in {off.sum():,} of {off.size:,} rows (first in {table.when[int(off.argmax())]}), "
            "as ages were unknown or relapses not included."
        )
    kept = [names[name] for name in ("country", "iso3") if name in names]
    columns = {name: list(table.columns[name]) * len(BANDS) for name in kept}
    cases: list[Cell] = ["" if np.isnan(count) else count for count in counts.ravel().tolist()]
    ages: list[Cell] = [name for name in BANDS for _ in table.rows]
    return replace(
        table,
        columns=columns | {"age": ages, "cases": cases},
        when=list(table.when) * len(BANDS),
        rows=list(table.rows) * len(BANDS),
    )
