import pytest

import tbjax as tb
from tests.publishers import write_publications


@pytest.fixture
def published(tmp_path):
    return write_publications(tmp_path / "data")


@pytest.fixture
def kenya(published):
    return tb.build_databook("KEN", data=published)


@pytest.fixture
def typed(tmp_path):
    """Read a databook from its lines."""

    def read(*lines):
        path = tmp_path / "typed.csv"
        path.write_text("\n".join(lines), encoding="utf-8")
        return tb.read_databook(path)

    return read
