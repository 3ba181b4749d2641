"""The files that say where places lie: pairs of neighbours, and boundaries in GeoJSON."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tbjax.errors import InputError
from tbjax.report.regions.map import Boundaries
from tbjax.tables.cells.cell import key, text
from tbjax.tables.options import ReadOptions
from tbjax.tables.phrases import first_few
from tbjax.tables.read_log import ReadLog
from tbjax.tables.sources.sheets import file_bytes, load, source_name

Codes = Mapping[str, Sequence[str]]  # for each place's name, in the panel's order


def _rows_by_key(codes: Codes) -> dict[str, int]:
    """Case, accents and punctuation do not count. A key that two places share names neither."""
    rows: dict[str, set[int]] = {}
    for row, (name, own) in enumerate(codes.items()):
        for each in (name, *own):
            rows.setdefault(key(each), set()).add(row)
    return {each: min(found) for each, found in rows.items() if len(found) == 1}


def read_neighbours(source: Any, codes: Codes) -> tuple[np.ndarray, list[str]]:
    """Pairs of rows, and a warning of any names that are of no place. A header is optional."""
    name, rows = source_name(source), _rows_by_key(codes)
    try:
        cells = load(source, ReadOptions(), ReadLog())[0].rows
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if any(len(row) != 2 for row in cells):
        raise InputError(f"{name} must have two columns, and a pair of neighbours in each row.")
    if cells and not any(key(cell) in rows for cell in cells[0]):
        cells = cells[1:]
    pairs = {tuple(sorted(rows.get(key(cell), -1) for cell in row)) for row in cells}
    known = sorted((a, b) for a, b in pairs if 0 <= a < b)
    if not known:
        raise InputError(
            f"{name} has no pair of the table's places, which are {first_few(codes, 3)}."
        )
    unknown = dict.fromkeys(text(cell) for row in cells for cell in row if key(cell) not in rows)
    warning = f"These neighbours in {name} are not in the table: {first_few(unknown)}."
    return np.array(known), [warning] if unknown else []


def _polygons(geometry: Mapping[str, Any] | None) -> Iterator[list[np.ndarray]]:
    """Each as its outer ring and then its holes."""
    if geometry is None:
        return
    for part in geometry.get("geometries", ()):
        yield from _polygons(part)
    if geometry["type"] in ("Polygon", "MultiPolygon"):
        coordinates = geometry["coordinates"]
        for rings in [coordinates] if geometry["type"] == "Polygon" else coordinates:
            found = [np.array([point[:2] for point in ring], dtype=float) for ring in rings if ring]
            if not all(ring.shape[1] == 2 and np.isfinite(ring).all() for ring in found):
                raise ValueError("a point is not a pair of numbers")
            if found:
                yield found


def read_boundaries(source: str | Path, codes: Codes) -> Boundaries:
    """Shapes are matched by whichever of their properties names the most places."""
    name, rows = source_name(source), _rows_by_key(codes)
    try:
        features = json.loads(file_bytes(source))["features"]
        shapes = [list(_polygons(each["geometry"])) for each in features]
        labels = [{"id": each.get("id"), **(each.get("properties") or {})} for each in features]
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{name} is not a GeoJSON collection of features: {error!r}.") from None
    if not any(shapes):
        raise InputError(f"{name} has no polygons. Give a file of the places' boundaries.")

    def matches(field: str) -> list[int]:
        return [rows.get(key(str(each.get(field))), -1) for each in labels]

    fields = dict.fromkeys(field for each in labels for field in each)
    field = max(fields, key=lambda each: len(set(matches(each)) - {-1}))
    found = [(row, shape) for row, shape in zip(matches(field), shapes, strict=True) if shape]
    if all(row < 0 for row, _ in found):
        raise InputError(f"No shape in {name} bears a name or code such as {first_few(codes, 3)}.")
    drawn = {row for row, _ in found}
    return Boundaries(
        shapes=found,
        without_shape=tuple(place for row, place in enumerate(codes) if row not in drawn),
        without_place=tuple(
            str(each.get(field))
            for each, row in zip(labels, matches(field), strict=True)
            if row < 0
        ),
    )
