import csv

import pandas as pd

from tbjax.files.safe_text import file_name, file_names, write_csv


def test_file_names_are_one_component_and_distinct():
    names = ["../../x", "a/b", "a\\b", "a b", "a_b", "..", "", "CON", "-rf", "北京" * 200, "a\0"]
    safe = [file_name(name) for name in names]
    assert len(set(safe)) == len(names)
    for name in safe:
        assert name[0].isalnum() and len(name.encode()) < 120
        assert not set(name) & set("/\\.\0 ")
    assert "CON" not in safe
    assert [file_name("CHN"), file_name("北京")] == ["CHN", "北京"]
    assert len({name.casefold() for name in file_names(["north", "North"]).values()}) == 2


def test_csv_holds_no_formula_and_keeps_its_numbers(tmp_path):
    frame = pd.DataFrame(
        {"=name": ["=1+1", " @x", "-2+3", "a;=b", "北京"], "r0": [-1.5, 2, 3, 4, 5]}
    )
    write_csv(frame, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file))
    assert [row[0] for row in rows] == ["'=name", "'=1+1", "' @x", "'-2+3", "a;'=b", "北京"]
    assert rows[1][1] == "-1.5"
    assert frame.iloc[0, 0] == "=1+1"
    assert [path.name for path in tmp_path.iterdir()] == ["out.csv"]
