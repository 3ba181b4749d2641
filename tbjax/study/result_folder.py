"""Result folders. Files appear whole or not at all, and `results.json` appears last."""

import contextlib
import json
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tbjax.errors import InputError
from tbjax.files.unfinished import require_writable, unfinished, uninterrupted
from tbjax.study.schema import check_version

RESULTS = "results.json"
_OURS = (RESULTS, "study.toml", "report.html", "posterior.nc", "inputs")


def read_versioned(folder: Path, name: str, kind: str, cure: str = "") -> dict[str, Any]:
    """The JSON file that makes `folder` one of its `kind`, in a format that this tbjax knows."""
    try:
        document = json.loads((folder / name).read_text(encoding="utf-8"))
        version = document["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        message = f"{folder} is not a {kind} folder: it has no readable {name}. {cure}"
        raise InputError(message.rstrip()) from None
    check_version(version, folder)
    return document


def read_results(folder: Path) -> dict[str, Any]:
    cure = "Make one with `tbjax fit` or `tbjax run`."
    if (folder / "batch.json").exists():
        cure = f"It is a batch: give one of the folders in {folder / 'series'}."
    return read_versioned(folder, RESULTS, "result", cure)


def files_in(folder: Path) -> list[str]:
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def _refuse_to_replace(folder: Path, names: Any) -> None:
    if taken := [name for name in names if (folder / name).exists()]:
        what = "a result" if RESULTS in taken else taken[0]
        raise InputError(
            f"{folder} already holds {what}. Choose another --out, or add --overwrite."
        )


@contextlib.contextmanager
def staged(folder: Path, *, overwrite: bool, beside_result: bool = False) -> Iterator[Path]:
    """An empty folder to write in, whose files move to `folder` if the block succeeds.

    Whatever could stop that is refused on entry, before the work is done. Other files already in
    `folder` are left alone and, with `beside_result`, so is a result there.
    """
    folder = folder.expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder as --out.")
    if not (overwrite or beside_result):
        _refuse_to_replace(folder, _OURS)
    # Beside the destination, so that moving there is a rename.
    with unfinished(require_writable(folder) / f".tbjax-{uuid.uuid4().hex[:12]}.part") as stage:
        stage.mkdir()
        yield stage
        with uninterrupted():
            if folder.exists():
                _move_in(stage, folder, overwrite)
            else:
                folder.parent.mkdir(parents=True, exist_ok=True)
                stage.rename(folder)


def _move_in(stage: Path, folder: Path, overwrite: bool) -> None:
    names = files_in(stage)
    if not overwrite:
        _refuse_to_replace(folder, names)
    if RESULTS in names:
        stale: set[str] = set()
        with contextlib.suppress(InputError):
            # Only names that really lie in the folder: the list is from a file anyone can edit.
            stale = set(read_results(folder).get("files", ())) & set(files_in(folder))
        for name in (RESULTS, *stale.difference(names)):
            (folder / name).unlink(missing_ok=True)
    for name in sorted(names, key=lambda name: name == RESULTS):
        (folder / name).parent.mkdir(exist_ok=True)
        (stage / name).replace(folder / name)
