"""Writing in a folder that may also hold a user's files, and the outputs of other commands.

Each output has a manifest: a JSON file that lists the others with their hashes, and names the fit
that they come from. A file is removed only if a manifest shows that tbjax wrote it as it is.
"""

import contextlib
import itertools
import json
import os
import warnings
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from tbjax.errors import InputError, TbjaxWarning
from tbjax.files.digest import digest
from tbjax.files.jsonable import to_json
from tbjax.files.transaction import change_files, inside, locked, recover
from tbjax.files.unfinished import require_writable
from tbjax.study.formats.manifests import COPIES_LEFT, is_older, older_files
from tbjax.study.schema import FORMAT_VERSION, check_version

RESULTS, BATCH = "results.json", "batch.json"
FORECAST, CONTROL, SENSITIVITY = "forecast.json", "control.json", "sensitivity.json"
COMPARE, REGIONS, PAPER = "compare.json", "regions.json", "paper.json"
POSTERIOR = "posterior.nc"
COUNTRY = "country"  # the folder in which a fit of places keeps a copy of its country's result
FROM_A_FIT = (FORECAST, COMPARE, REGIONS, CONTROL)  # which may lie beside it, or within its folder
_FOLLOWERS = {RESULTS: FROM_A_FIT, REGIONS: (CONTROL,)}  # which a new one makes stale
STUDY_FILES = {
    RESULTS: "study.toml",
    FORECAST: "forecast-study.toml",
    CONTROL: "control-study.toml",
}
_CALLED = {
    RESULTS: "result",
    BATCH: "batch",
    FORECAST: "forecast",
    COMPARE: "comparison",
    CONTROL: "plan",
    REGIONS: "fit of places",
    SENSITIVITY: "sensitivity analysis",
    PAPER: "paper",
}

Document = dict[str, Any]


class Output(NamedTuple):
    manifest: str
    document: Document  # the manifest's contents, less the hashes
    files: Mapping[str, bytes]


def manifest_in(folder: Path, name: str) -> Document | None:
    """None if there is none, or if the file of that name is not tbjax's."""
    try:
        document = json.loads((folder / name).read_bytes())
        version = document["format_version"] + 0
    except (OSError, ValueError, KeyError, TypeError):
        return None
    check_version(version, folder / name if name in FROM_A_FIT else folder)
    return document


def read_manifest(folder: Path, name: str) -> Document:
    """The JSON file that makes `folder` a result or a batch."""
    recover(folder)
    if (document := manifest_in(folder, name)) is not None:
        return document
    cure = "Make one with `tbjax fit` or `tbjax run`." if name == RESULTS else ""
    if name == RESULTS and (folder / BATCH).exists():
        cure = f"It is a batch: give one of the folders in {folder / 'series'}."
    if name == RESULTS and (folder / REGIONS).exists():
        cure = f"It is a fit of places, and its country's result is {folder / COUNTRY}."
    message = f"{folder} is not a {_CALLED[name]} folder: it has no readable {name}. {cure}"
    raise InputError(message.rstrip())


def is_unchanged(path: Path, expected: str | None) -> bool:
    return path.is_file() and digest(path.read_bytes()) == expected


def is_of_another_fit(document: Document, fit_id: str | None) -> bool:
    """The analysis of a model alone is of no fit."""
    return is_older(document) or document.get("fit_id") not in (None, fit_id)


def places_aside(folder: Path, names: Iterable[str]) -> dict[str, str]:
    """For each file to be set aside, its name in a new folder for them."""
    numbered = (f"set-aside-{n}" for n in itertools.count(1))
    aside = next(name for name in numbered if not os.path.lexists(folder / name))
    return {name: f"{aside}/{name}" for name in names}


def set_aside_notices(document: Mapping[str, Any], folder: Path) -> list[str]:
    moved = [Path(name) for name in document.get("set_aside", ())]
    if not moved:
        return []
    names = [Path(*path.parts[1:]).as_posix() for path in moved]
    notice = (
        f"Moved to {folder / moved[0].parts[0]}, as they may have been edited or belong to an "
        f"earlier fit: {', '.join(names)}."
    )
    return [notice, COPIES_LEFT] if {RESULTS, BATCH} & set(names) else [notice]


def warn_of_set_aside(document: Mapping[str, Any], out: str | Path | None) -> None:
    for notice in set_aside_notices(document, Path(out or "")):
        warnings.warn(notice, TbjaxWarning, stacklevel=3)


class _Held(NamedTuple):
    """The files that an output is to take the place of."""

    removed: list[str]
    kept: list[str]  # which are set aside
    edited_inputs: list[str]  # which are now the user's, and stay where they are


class Destination:
    """Where the output with this `manifest` is to go, in place of any earlier one.

    Whatever could stop that is refused as soon as it is known, and not after the work is done.
    """

    def __init__(self, folder: str | Path, manifest: str, *, overwrite: bool) -> None:
        self.folder = folder = Path(folder).expanduser()
        self._manifest, self._overwrite = manifest, overwrite
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file. Give a folder as --out.")
        require_writable(folder)
        recover(folder)
        if manifest == RESULTS and manifest_in(folder, BATCH):
            raise InputError(
                f"{folder} holds a batch, and one place gives a result. Choose another --out."
            )
        for other in {RESULTS: (REGIONS,), REGIONS: (RESULTS, BATCH)}.get(manifest, ()):
            if manifest_in(folder, other):
                raise InputError(
                    f"{folder} holds a {_CALLED[other]}. Choose another --out, such as "
                    f"{folder / Path(manifest).stem}."
                )
        self._held = self._find_held()
        self.require_free([manifest])

    def _find_held(self, fit_id: str | None = None, others: Collection[str] = ()) -> _Held:
        """With the outputs of another fit than `fit_id`, and the `others` that are replaced."""
        if manifest_in(self.folder, self._manifest) and not self._overwrite:
            raise InputError(
                f"{self.folder} already holds a {_CALLED[self._manifest]}. Choose another --out, "
                "or add --overwrite."
            )
        held = _Held([], [], [])
        for manifest in (self._manifest, *_FOLLOWERS.get(self._manifest, ())):
            if (document := manifest_in(self.folder, manifest)) is None:
                continue
            follows = manifest != self._manifest
            is_stale = self._manifest == REGIONS or is_of_another_fit(document, fit_id)
            if not follows or is_stale or manifest in others:
                self._sort(manifest, document, held, keep=follows)
        return held

    def _sort(self, manifest: str, document: Document, held: _Held, *, keep: bool) -> None:
        listed = (
            older_files(manifest, document) if is_older(document) else document.get("sha256", {})
        )
        for name in (manifest, *listed):
            path = inside(self.folder, name)
            if not path.is_file() or name in (*held.removed, *held.kept):
                continue
            is_as_written = (
                "sha256" in document if name == manifest else is_unchanged(path, listed[name])
            )
            if is_as_written and not keep:
                held.removed.append(name)
            elif name in document.get("input_sha256", ()):
                held.edited_inputs.append(name)
            else:
                held.kept.append(name)

    def is_free(self, name: str) -> bool:
        """Whether a file can have this name or, if it ends in a slash, a folder."""
        folders = [self.folder / each for each in Path(name + "x").parents[:-1]]
        if any(path.is_symlink() or path.is_file() for path in folders):
            return False
        is_ours = name in (*self._held.removed, *self._held.kept)
        return name.endswith("/") or is_ours or not os.path.lexists(self.folder / name)

    def require_free(self, names: Iterable[str]) -> None:
        for name in itertools.filterfalse(self.is_free, names):
            raise InputError(
                f"{self.folder} holds {name}, which is no part of an earlier "
                f"{_CALLED[self._manifest]} and so is not replaced. Move it, or choose another "
                "--out."
            )

    def require_no_lost_edits(self, given: Collection[Path]) -> None:
        """An input that was corrected where it lies is not passed over."""
        for name in self._held.edited_inputs:
            if (self.folder / name).resolve() not in given:
                raise InputError(
                    f"{self.folder / name} has been edited since the fit, and this command would "
                    "not use the edits. Give that file in place of the original, or move it out of "
                    "the folder."
                )

    def write(self, *outputs: Output) -> Document:
        """Store the first output and any that follow from it, and give its manifest. With no
        output, the earlier one is only taken away."""
        created = [path for path in (self.folder, *self.folder.parents) if not path.exists()]
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            with locked(self.folder):
                return self._write(outputs)
        finally:
            for path in created:
                with contextlib.suppress(OSError):  # it is empty only if nothing was written
                    path.rmdir()

    def _write(self, outputs: tuple[Output, ...]) -> Document:
        fit_id = outputs[0].document.get("fit_id") if outputs else None
        self._held = held = self._find_held(fit_id, [output.manifest for output in outputs])
        moved = places_aside(self.folder, held.kept)
        document: Document = {"set_aside": list(moved.values())} if moved else {}
        said = document
        new: dict[str, bytes] = {}
        for output in reversed(outputs):  # so that the first one's manifest appears last
            hashes = {name: digest(content) for name, content in output.files.items()}
            document = {"format_version": FORMAT_VERSION, **output.document, "sha256": hashes}
            document |= said if output is outputs[0] else {}
            new |= {**output.files, output.manifest: to_json(document).encode()}
        self.require_free(new)
        old = sorted((*held.removed, *held.kept), key=lambda name: name != self._manifest)
        change_files(self.folder, [(name, moved.get(name)) for name in old], new)
        return document
