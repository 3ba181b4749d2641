"""Keep names from a user's file as text, in file names and in CSV that a spreadsheet opens."""

import hashlib
import os
import re
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tbjax.files.unfinished import whole_file

if TYPE_CHECKING:
    import pandas as pd

_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.IGNORECASE)
_LONGEST_BYTES = 100


def file_name(name: object) -> str:
    """`name` as one path component that any system accepts.

    A name that had to change gains a short hash, so that two names never share a file.
    """
    text = str(name)
    safe = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFC", text)).strip("_-")
    safe = safe.encode()[:_LONGEST_BYTES].decode(errors="ignore")
    if safe and safe == text and not _DEVICES.fullmatch(safe):
        return safe
    return f"{safe or 'series'}-{_digest(text)}"


def file_names(names: list[str]) -> dict[str, str]:
    """`file_name` for each name, distinct even on a system that ignores letter case."""
    taken: set[str] = set()
    found = {}
    for name in dict.fromkeys(names):
        safe = file_name(name)
        found[name] = f"{safe}-{_digest(name)}" if safe.casefold() in taken else safe
        taken.add(found[name].casefold())
    return found


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:8]


def printable(text: str) -> str:
    """`text` without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", " ", text)


def plain_text(text: str) -> str:
    """`text` on one line, and with only the characters that a workbook can hold."""
    words = re.sub("[\ud800-\udfff\ufeff\ufffe\uffff]", " ", printable(text)).split()
    return unicodedata.normalize("NFC", " ".join(words))


def csv_text(cell: Any) -> Any:
    """`cell`, behind an apostrophe if a spreadsheet would run it as a formula."""
    if not isinstance(cell, str):
        return cell
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after one.
    cell = re.sub(r"([;\t\r\n])(?=[\s\"]*[=+\-@])", r"\1'", cell)
    return f"'{cell}" if re.match(r"[\t\r]|\s*[=+\-@＝＋－＠]", cell) else cell


def without_csv_guard(text: str) -> str:
    """`text` without the apostrophes that `csv_text` adds."""
    return re.sub(r"(^|[;\t\r\n])'(?=[\s\"]*[=+\-@＝＋－＠])", r"\1", text)


def csv_bytes(frame: "pd.DataFrame") -> bytes:
    """`frame` without its index, and with no cell a formula.

    Only a table with letters beyond ASCII gets the byte-order mark by which Excel knows UTF-8.
    """
    safe = frame.rename(columns=csv_text)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biufcmM":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(csv_text))
    text = safe.to_csv(index=False, lineterminator="\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def write_csv(frame: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Write `csv_bytes`, whole or not at all."""
    with whole_file(Path(path)) as partial:
        partial.write_bytes(csv_bytes(frame))
