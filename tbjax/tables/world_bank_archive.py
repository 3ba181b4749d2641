"""The zip archive in which the World Bank sends an indicator."""

import zipfile
import zlib
from pathlib import Path
from typing import IO

from tbjax.errors import InputError
from tbjax.tables.limits import check_bytes


def archived_table(source: Path | IO[bytes]) -> bytes | None:
    """The table of figures, which lies beside two of metadata. None for any other archive."""
    try:
        with zipfile.ZipFile(source) as archive:
            for member in archive.infolist():
                if member.filename.startswith("API_") and member.filename.endswith(".csv"):
                    check_bytes(member.file_size)
                    return archive.read(member)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise InputError("it is not a whole zip archive") from None
    return None
