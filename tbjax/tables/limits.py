"""How large a table may be. WHO's largest file is 3 MB, 10,000 rows and 2 million cells."""

from tbjax.errors import InputError

MAX_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_CELLS = 70_000_000
MAX_ROWS = 3_000_000
MAX_COLUMNS = 20_000
MAX_VALUES = 5_000_000


def _refuse(what: str) -> InputError:
    return InputError(f"{what}. Save just the rows and columns that you need.")


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise _refuse(f"the file is larger than the limit of {MAX_BYTES / 1e6:g} MB")


def check_unpacked(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise _refuse(f"the file unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB")


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise _refuse(f"the table passes the limit of {MAX_COLUMNS:,} columns")


def check_size(rows: int, cells: int) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise _refuse(f"the table passes the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
