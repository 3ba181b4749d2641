"""The folder of a fit of places. It holds a copy of its country's result, and so stands alone."""

import io
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tbjax.decisions.planning.places import Places, Shares
from tbjax.errors import InputError
from tbjax.files.safe_text import csv_bytes
from tbjax.files.transaction import inside
from tbjax.inference.regions.burden import REST
from tbjax.notices import Notice
from tbjax.report.regions import words
from tbjax.report.regions.findings import Regions
from tbjax.report.regions.page import regions_page
from tbjax.study import dates
from tbjax.study.control.plan import summarised_workbook
from tbjax.study.formats.manifests import is_older
from tbjax.study.saved_result import SavedResult, open_result
from tbjax.study.storage.folder import (
    COUNTRY,
    POSTERIOR,
    REGIONS,
    RESULTS,
    Document,
    Output,
    read_manifest,
)
from tbjax.study.storage.outputs import StoredOutput

_SHARES = "regions-shares.npz"
REGIONS_FILES = (
    *("regions.html", "regions.xlsx", "regions.csv", "regions-places.csv", "regions-data.csv"),
    *(_SHARES, f"{COUNTRY}/", f"{COUNTRY}/{RESULTS}"),
)
_INTO_A_PLAN = 4  # years from its usual start, for which the places' shares are kept


class StoredPlaces(NamedTuple):
    country: SavedResult
    places: Places
    title: str
    shares_id: str
    warnings: tuple[str, ...]


def copy_of_country(saved: SavedResult) -> dict[str, bytes]:
    """All of a result but its posterior, which nothing after a fit needs."""
    if saved.outdated or is_older(saved.results):
        raise InputError(
            f"{saved.folder} was fitted by an older tbjax. First run `tbjax upgrade DIR --out NEW`."
        )
    paths = {name: inside(saved.folder, name) for name in (*saved.results["sha256"], RESULTS)}
    return {
        f"{COUNTRY}/{name}": path.read_bytes()
        for name, path in paths.items()
        if name != POSTERIOR and path.is_file()
    }


def _shares_file(found: Regions, rows: np.ndarray, year: int) -> bytes:
    burden, column = found.burden, year - found.burden.years[0]
    people = burden.population[:, column]
    incidence = burden.values("incidence")[..., column]
    shares = Shares(
        people=np.broadcast_to(people / people.sum(), incidence.shape),
        incidence=incidence / incidence.sum(axis=1, keepdims=True),
        cases=burden.residents[..., column],
        deaths=burden.dying[..., column],
        prevalence=burden.undetected[..., column],
        loss_factor=burden.parts.get("lost", np.ones(incidence.shape)),
    )
    buffer = io.BytesIO()
    np.savez_compressed(buffer, rows=rows, **shares._asdict())
    return buffer.getvalue()


def stored_places(
    found: Regions, document: Document, rows: np.ndarray, country_files: dict[str, bytes]
) -> Output:
    """`rows` are those of the country's stored draws that the places' draws belong to."""
    tables = found.tables()
    year = min(dates.usual_start(found.year + 1) + _INTO_A_PLAN, int(found.burden.years[-1]))
    said = [*found.warnings, *words.limits(found), *found.fit_warnings, found.editions.sentence]
    files = {
        "regions.html": regions_page(found).encode(),
        "regions.xlsx": summarised_workbook(found.title, words.headlines(found), said, tables),
        "regions.csv": csv_bytes(found.to_pandas()),
        "regions-places.csv": csv_bytes(tables["places"]),
        "regions-data.csv": csv_bytes(tables["data"]),
        _SHARES: _shares_file(found, rows, year),
    }
    return Output(REGIONS, document | {"shares_year": year}, files | country_files)


def open_places(folder: str | Path, *, trust: bool) -> StoredPlaces:
    folder = Path(folder).expanduser()
    document = read_manifest(folder, REGIONS)
    country = open_result(folder / COUNTRY, trust=trust)
    try:
        if country.stored.fit_id != document["fit_id"] or country.outdated:
            raise InputError(
                f"{folder / COUNTRY} is not the fit that these places were fitted within, or its "
                "model has been corrected since. Fit them again from regions-data.csv."
            )
        stored = np.load(io.BytesIO(StoredOutput(folder, REGIONS, document).read(_SHARES)))
        names = tuple(document["places"])
        places = Places(
            names=names,
            is_planned=np.array([name != REST for name in names]),
            shares=Shares(*(stored[name] for name in Shares._fields)),
            rows=stored["rows"],
            year=document["shares_year"],
        )
        if places.shares.people.shape[1] != len(names):
            raise KeyError("some places")
        faults = document["faults"]
        warnings = tuple(Notice.fault(x) if x in faults else x for x in document["own_warnings"])
        return StoredPlaces(
            country, places, document["title"], document["sha256"][_SHARES], warnings
        )
    except (KeyError, TypeError) as error:
        raise InputError(
            f"{folder / REGIONS} is damaged: it lacks {error}. Restore it, or fit the places again."
        ) from None
