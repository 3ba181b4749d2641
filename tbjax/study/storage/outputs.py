"""Finding the forecasts, comparisons and plans that were made from a fit, without opening it."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from tbjax.errors import InputError
from tbjax.files.transaction import recover
from tbjax.notices import Notice
from tbjax.study.formats.manifests import is_older, older_fit_id
from tbjax.study.storage.folder import (
    FROM_A_FIT,
    RESULTS,
    Document,
    is_unchanged,
    manifest_in,
    read_manifest,
)

# In reading order.
_CALLED = {"regions": "Places", "compare": "Comparison", "forecast": "Forecast", "control": "Plan"}
_IN_EVERY_RESULT = ("model", "status", "forecast", "r0", "diagnostics", "versions", "input_sha256")
_NAME_THE_FIT = ("fit_id", "model_revision")
_PASSED_OVER = re.compile(r"set-aside-\d+|\..*")


@dataclass(frozen=True)
class StoredOutput:
    """A manifest and where it lies. `name` tells its folder from the others; the result's own
    has none."""

    folder: Path
    manifest: str
    document: Document
    name: str = ""

    @property
    def kind(self) -> str:
        return Path(self.manifest).stem

    @property
    def heading(self) -> str:
        called = _CALLED.get(self.kind, self.kind.capitalize())
        return f"{called}: {self.name}" if self.name else called

    @property
    def page(self) -> str:
        return "report.html" if self.manifest == RESULTS else f"{self.kind}.html"

    def read(self, name: str) -> bytes:
        """One of its files, which must be as it was written."""
        path, hashes = self.folder / name, self.document.get("sha256", {})
        if not path.is_file():
            raise InputError(f"{path} is missing. Restore it, or make it again.")
        if not is_older(self.document) and not is_unchanged(path, hashes.get(name)):
            raise InputError(
                f"{path} has been edited since it was written. Restore it, or make it again."
            )
        return path.read_bytes()


def stored_result(folder: str | Path) -> StoredOutput:
    path = Path(folder).expanduser()
    results = read_manifest(path, RESULTS)
    needed = _IN_EVERY_RESULT if is_older(results) else (*_IN_EVERY_RESULT, *_NAME_THE_FIT)
    if missing := [key for key in needed if key not in results]:
        raise InputError(
            f"{path / RESULTS} is damaged: it lacks {missing[0]!r}. Restore it, or refit."
        )
    return StoredOutput(path, RESULTS, results)


def stored_fit_id(result: StoredOutput) -> str:
    if is_older(result.document):
        return older_fit_id(result.folder)
    return str(result.document["fit_id"])


def faults_of(result: StoredOutput) -> list[Notice]:
    """The warnings that bar relying on a result."""
    is_converged = result.document["status"] == "converged"
    first = [] if is_converged else ["The fit did not converge: do not rely on it."]
    return [Notice.fault(text) for text in (*first, *result.document.get("faults", ()))]


def require_of_fit(output: StoredOutput, result: StoredOutput) -> None:
    path, cure = output.folder / output.manifest, f"Make it again from {result.folder}."
    if not is_older(output.document):
        if output.document.get("fit_id") != stored_fit_id(result):
            raise InputError(f"{path} is of another fit. {cure}")
        return
    is_beside = output.folder == result.folder and is_older(result.document)
    if not (is_beside and output.manifest in result.document["files"]):  # as a study's own plan is
        raise InputError(f"{path} is from an older tbjax, and does not name its fit. {cure}")


def outputs_in(folder: Path, name: str) -> list[StoredOutput]:
    recover(folder)
    return [
        StoredOutput(folder, manifest, document, name)
        for manifest in FROM_A_FIT
        if (document := manifest_in(folder, manifest))
    ]


def _folders_within(top: Path) -> Iterator[Path]:
    for folder, children, _ in os.walk(top):
        children[:] = sorted(name for name in children if not _PASSED_OVER.fullmatch(name))
        yield Path(folder)


def find_outputs(result: StoredOutput, top: Path) -> tuple[list[StoredOutput], list[str]]:
    """Those of this fit in a folder and below, and a warning of each that is left out."""
    found, warnings = [], []
    for folder in _folders_within(top):
        outputs = outputs_in(folder, "/".join(folder.relative_to(top).parts))
        for output in outputs:
            try:
                require_of_fit(output, result)
                found.append(output)
            except InputError as error:
                warnings.append(f"Left out: {error}")
        unread = set(FROM_A_FIT) - {output.manifest for output in outputs}
        warnings += [
            f"Left out: {folder / name} is damaged, or is not tbjax's."
            for name in sorted(unread)
            if (folder / name).exists()
        ]
    return found, warnings


def in_reading_order(outputs: list[StoredOutput]) -> list[StoredOutput]:
    kinds = [*_CALLED, *(output.kind for output in outputs)]
    return sorted(outputs, key=lambda output: kinds.index(output.kind))
