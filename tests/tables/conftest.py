"""Small tables, written to files and read."""

import openpyxl
import pytest

from tbjax.tables.options import ReadOptions
from tbjax.tables.reader import read_with_options


@pytest.fixture
def save(tmp_path):
    """Writes a small table, in which `|` ends a row."""

    def write(table, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(table.replace("|", "\n").encode(encoding))
        return path

    return write


@pytest.fixture
def read(save):
    return lambda table, **options: read_with_options(save(table), ReadOptions(**options))


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write
