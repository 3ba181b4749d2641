"""Finding a model by its built-in name or as `file.py:name`."""

import hashlib
import sys
import traceback
import types
from pathlib import Path

from tbjax.core.model import Model
from tbjax.errors import InputError, unknown_name


def split_reference(reference: str) -> tuple[Path, str] | None:
    """The file and variable of a user's model, or None for a built-in name."""
    if reference.endswith(".py"):
        return Path(reference), ""
    file, _, name = reference.rpartition(":")
    return (Path(file), name) if file.endswith(".py") else None


def load_model(reference: str, *, folder: Path | None = None) -> Model:
    """A built-in model, or one from a Python file, which is run. Paths start from `folder`."""
    parts = split_reference(reference)
    if parts is None:
        from tbjax import models

        return models.get(reference)
    path, name = (folder or Path()) / parts[0].expanduser(), parts[1]
    found = {key: v for key, v in vars(_run(path)).items() if isinstance(v, Model)}
    if not found:
        raise InputError(f"{path} defines no tb.Model.")
    if not name and len(found) > 1:
        raise InputError(f"{path} defines {', '.join(found)}. Choose one, as in {path}:NAME.")
    if name and name not in found:
        raise unknown_name(f"model in {path}:", name, found)
    return found[name or next(iter(found))]


def model_sources(reference: str, folder: Path) -> tuple[str, dict[str, bytes]]:
    """A model file and the modules beside it that it imports, by their paths from its folder; and
    the model's reference from there. With these another machine can load it."""
    if (parts := split_reference(reference)) is None:
        return reference, {}
    path = (folder / parts[0].expanduser()).resolve()
    load_model(reference, folder=folder)
    files = {path}
    for name, module in list(sys.modules.items()):
        beside = path.parent.joinpath(*name.split("."))
        file = vars(module).get("__file__") if isinstance(module, types.ModuleType) else None
        if name.partition(".")[0] != "tbjax" and file in (
            f"{beside}.py",
            f"{beside / '__init__.py'}",
        ):
            files.add(Path(file))
    sources = {
        file.relative_to(path.parent).as_posix(): file.read_bytes() for file in sorted(files)
    }
    return f"{path.name}:{parts[1]}".rstrip(":"), sources


def _run(path: Path) -> types.ModuleType:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the model file {path}: {error.strerror}.") from None
    name = f"tbjax_model_{hashlib.sha256(bytes(path.resolve()) + source).hexdigest()[:16]}"
    module = types.ModuleType(name)
    module.__file__ = str(path)
    sys.modules[name] = module  # dataclasses look their module up
    sys.path.insert(0, str(path.resolve().parent))  # as when Python runs the file itself
    output, sys.stdout = sys.stdout, sys.stderr  # a stray print must not spoil --json
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except Exception as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        line = f", line {frames[-1].lineno}" if frames else ""
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{path}{line}: {kind}{str(error).partition(chr(10))[0]}") from error
    finally:
        sys.stdout = output
        sys.path.remove(str(path.resolve().parent))
    return module
