"""A result and all that was made from it, as one Word file or as a folder of figures."""

import os
import warnings
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Literal

import tbjax
from tbjax.errors import InputError, TbjaxWarning, unknown_name
from tbjax.files.safe_text import plain_text
from tbjax.files.transaction import replace_files
from tbjax.files.unfinished import require_writable, whole_file
from tbjax.report.annex.outline import Annex, annex_of
from tbjax.report.annex.pictures import figure_files, to_png
from tbjax.report.annex.stored_page import Page, read_page
from tbjax.report.annex.word import word_bytes
from tbjax.study.formats.manifests import UNCHECKED, is_older
from tbjax.study.storage.folder import COUNTRY, FROM_A_FIT, REGIONS, Document, manifest_in
from tbjax.study.storage.outputs import (
    StoredOutput,
    faults_of,
    find_outputs,
    in_reading_order,
    outputs_in,
    require_of_fit,
    stored_fit_id,
    stored_result,
)

_FORMATS = ("docx", "png", "svg")


def _page_of(output: StoredOutput) -> Page:
    content = output.read(output.page)
    try:
        return read_page(content)
    except InputError as error:
        raise InputError(
            f"{output.folder / output.page} is not as tbjax writes its pages: {error}. Restore it, "
            "or make it again."
        ) from None


def _given_outputs(result: StoredOutput, folders: Iterable[str | Path]) -> list[StoredOutput]:
    """Those that were asked for, which are refused where others would be left out."""
    given = []
    for folder in (Path(each).expanduser() for each in folders):
        if not (outputs := outputs_in(folder, folder.resolve().name)):
            raise InputError(
                f"{folder} holds none of {', '.join(FROM_A_FIT)}. Give the folder that was the "
                "--out of a forecast, a comparison, a fit of places or a plan."
            )
        given += outputs
    for output in given:
        require_of_fit(output, result)
        _page_of(output)
    return given


def _gather(
    result: StoredOutput, folder: Path, including: Iterable[str | Path]
) -> tuple[Annex, dict[str, Path], list[str]]:
    """The annex, the page behind each of its later parts, and warnings for its author."""
    fit = _page_of(result)
    found, notices = find_outputs(result, folder)
    distinct: dict[Path, StoredOutput] = {}
    for output in (*found, *_given_outputs(result, including)):
        distinct.setdefault((output.folder / output.manifest).resolve(), output)
    pages: dict[str, Page] = {}
    paths: dict[str, Path] = {}
    for output in in_reading_order(list(distinct.values())):
        heading = plain_text(output.heading)
        if heading in pages:  # two folders have one name
            heading = f"{heading} (part {len(pages) + 2})"
        try:
            pages[heading], paths[heading] = _page_of(output), output.folder / output.page
        except InputError as error:
            notices.append(f"Left out: {error}")
    older = [UNCHECKED] if is_older(result.document) else []
    return annex_of(fit, pages), paths, [*faults_of(result), *older, *notices]


def _require_free(folder: Path, names: Collection[str], *, overwrite: bool) -> None:
    for path in (folder / name for name in names):
        if os.path.lexists(path) and not path.is_file():
            raise InputError(f"{path} is not a file. Choose another --out.")
        if path.exists() and not overwrite:
            raise InputError(
                f"{path} exists, and may have been edited. Choose another --out, or add "
                "--overwrite."
            )
    require_writable(folder)


def _write_word(annex: Annex, fit_id: str, out: Path, *, overwrite: bool) -> None:
    if out.suffix.lower() != ".docx":
        raise InputError(f"Cannot write a Word file as {out}. End its name in .docx.")
    _require_free(out.parent, [out.name], overwrite=overwrite)
    content = word_bytes(annex, f"Written by tbjax {tbjax.__version__} from the fit {fit_id}.")
    out.parent.mkdir(parents=True, exist_ok=True)
    with whole_file(out) as partial:
        partial.write_bytes(content)


def _write_figures(annex: Annex, suffix: str, out: Path, *, overwrite: bool) -> list[str]:
    """Gives a warning of any earlier figures that are left among them."""
    figures = figure_files(annex, suffix)
    _require_free(out, figures, overwrite=overwrite)
    files = {
        name: to_png(picture) if suffix == "png" else picture.svg.encode()
        for name, picture in figures.items()
    }
    replace_files(out, files)
    earlier = sorted({path.name for path in out.glob(f"figure-*.{suffix}")} - files.keys())
    notice = f"{out} also holds figures that are not of this report: {', '.join(earlier)}."
    return [notice] if earlier else []


def report_result(
    folder: str | Path,
    *,
    format: str,
    out: str | Path | None,
    including: Iterable[str | Path],
    overwrite: bool,
) -> Document:
    """Write the report, and give what `--json` prints."""
    if format not in _FORMATS:
        raise unknown_name("format", format, _FORMATS)
    folder = Path(folder).expanduser()
    is_of_places = manifest_in(folder, REGIONS) is not None
    result = stored_result(folder / COUNTRY if is_of_places else folder)
    annex, pages, notices = _gather(result, folder, including)
    usual = folder / ("annex.docx" if format == "docx" else "figures")
    path, fit_id = Path(out or usual).expanduser(), stored_fit_id(result)
    document: Document = {"format": format, "out": str(path), "fit_id": fit_id}
    pages = {annex.body[0].heading: result.folder / result.page, **pages}
    document["parts"] = [{"heading": name, "page": str(page)} for name, page in pages.items()]
    if format == "docx":
        _write_word(annex, fit_id, path, overwrite=overwrite)
    else:
        notices += _write_figures(annex, format, path, overwrite=overwrite)
        document["figures"] = [
            {"file": name, "caption": picture.caption}
            for name, picture in figure_files(annex, format).items()
        ]
    return document | {"warnings": notices}


def write_report(
    result: str | Path,
    *,
    format: Literal["docx", "png", "svg"] = "docx",
    out: str | Path | None = None,
    including: str | Path | Iterable[str | Path] = (),
    overwrite: bool = False,
) -> Path:
    """Write a result with its forecasts, comparisons and plans as a Word file, or their figures
    as a folder of images, and give its path. `including` are further folders of such outputs."""
    folders = [including] if isinstance(including, str | Path) else including
    document = report_result(result, format=format, out=out, including=folders, overwrite=overwrite)
    for notice in document["warnings"]:
        warnings.warn(notice, TbjaxWarning, stacklevel=2)
    return Path(document["out"])
