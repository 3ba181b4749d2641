"""The tolerant read, and faults that callers tell apart. In each table, `|` ends a row."""

import pytest
from numpy.testing import assert_array_equal

from tbjax.errors import InputError
from tbjax.tables.assembly.build import SeriesBuilder
from tbjax.tables.failures import NoTableError, NoValuesError
from tbjax.tables.options import ReadOptions
from tbjax.tables.reader import read_with_options

SOUND = "Region,Year,Cases|A,2019,5|A,2020,6|B,2019,7|B,2020,8"


def test_a_tolerant_read_builds_a_sound_table_once(save, read, monkeypatch):
    strict = read(SOUND)
    builds = []
    build = SeriesBuilder.series

    def counted(builder, periods):
        builds.append(periods)
        return build(builder, periods)

    monkeypatch.setattr(SeriesBuilder, "series", counted)
    tolerant = read_with_options(save(SOUND), ReadOptions(), tolerant=True)
    assert len(builds) == 1
    assert (tolerant.sentences, tolerant.unread) == (strict.sentences, {})


def test_a_faulty_series_is_left_out_with_its_remarks(save):
    path = save(f"{SOUND}|C,2019,-|C,2020,many")
    reading = read_with_options(path, ReadOptions(), tolerant=True)
    assert [series.name for series in reading] == ["A", "B"]
    assert_array_equal(reading["B"].value, [7, 8])
    assert list(reading.unread) == ["C"]
    assert reading.unread["C"].startswith("Row 7: 'many'")
    assert not any("dash" in note for note in reading.notes)


def test_a_fault_in_every_series_is_the_files(save):
    with pytest.raises(InputError, match="negative"):
        read_with_options(
            save("Region,Year,Cases|A,2019,-5|B,2019,-7"), ReadOptions(), tolerant=True
        )


@pytest.mark.parametrize(
    ("table", "failure"),
    [("Year,Cases", NoTableError), ("Year,Cases,Deaths|2019,,4|2020,,5", NoValuesError)],
)
def test_a_failure_keeps_its_kind_when_the_file_is_named(read, table, failure):
    with pytest.raises(failure, match=r"^table\.csv: "):
        read(table)
