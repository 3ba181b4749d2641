"""The copies of its data that a result or a batch keeps."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from tbjax.errors import InputError
from tbjax.files.safe_text import file_name
from tbjax.study.model_file import split_reference
from tbjax.study.schema import Study
from tbjax.tables.bundled import locate

INPUTS_FOLDER = "inputs/"


def file_hash(source: Path | bytes) -> str:
    try:
        content = source if isinstance(source, bytes) else source.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {source!s}: {error.strerror}.") from None
    return hashlib.sha256(content).hexdigest()


def _distinct_names(paths: Iterable[Path]) -> dict[Path, str]:
    names: dict[Path, str] = {}
    for path in dict.fromkeys(paths):
        suffix = "".join(c for c in path.suffix if c.isalnum() or c == ".")
        name = file_name(path.stem) + suffix
        is_taken = name.casefold() in map(str.casefold, names.values())
        names[path] = f"{len(names)}-{name}" if is_taken else name
    return names


class Copies:
    """A study's files, each hashed once. `within` is the path to the folder of the copies."""

    def __init__(self, study: Study, folder: Path) -> None:
        self._study = study
        files = [*(table.file for table in study.data), *(value for _, value in study.place)]
        self._paths = {f: locate(f, folder).resolve() for f in files if isinstance(f, str)}
        self._names = _distinct_names(self._paths.values())
        self._hashes = {name: file_hash(path) for path, name in self._names.items()}

        # A model file may import its neighbours, so it stays where it is.
        self._model_name = study.model.name
        self._model_hash = {}
        if reference := split_reference(study.model.name):
            file, variable = reference
            path = locate(str(file), folder).resolve()
            self._model_name = f"{path}:{variable}" if variable else str(path)
            self._model_hash = {str(path): file_hash(path)}

    @property
    def sources(self) -> dict[str, Path]:
        """The original of each copy."""
        return {INPUTS_FOLDER + name: path for path, name in self._names.items()}

    def hashes(self, within: str = INPUTS_FOLDER) -> dict[str, str]:
        """Of each copy, and of any model file."""
        return {within + name: digest for name, digest in self._hashes.items()} | self._model_hash

    def study(self, within: str = INPUTS_FOLDER) -> Study:
        """The study as it reads the copies."""
        study = self._study
        copy = {file: within + self._names[path] for file, path in self._paths.items()}
        place = {key: copy[value] for key, value in study.place if isinstance(value, str)}
        changes = {
            "data": tuple(t.model_copy(update={"file": copy[t.file]}) for t in study.data),
            "place": study.place.model_copy(update=place),
            "model": study.model.model_copy(update={"name": self._model_name}),
        }
        return study.model_copy(update=changes)
