"""Files and folders that are still being written, which an interruption must not leave behind."""

import contextlib
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from uuid import uuid4

from tbjax.errors import InputError

_paths: set[Path] = set()
_moving = threading.RLock()


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with contextlib.suppress(OSError):
        path.unlink()


@contextlib.contextmanager
def unfinished(path: Path) -> Iterator[Path]:
    """Whatever is still at `path` after the block is removed."""
    _paths.add(path)
    try:
        yield path
    finally:
        _remove(path)
        _paths.discard(path)


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A temporary path that replaces `path` if the block succeeds, and vanishes if not."""
    with unfinished(path.with_name(f".{uuid4().hex}.part")) as partial:
        yield partial
        partial.replace(path)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C waits for the end of the block."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    heard: list[int] = []
    usual = signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    try:
        with _moving:
            yield
    finally:
        signal.signal(signal.SIGINT, usual or signal.SIG_DFL)
    if heard:
        signal.raise_signal(signal.SIGINT)


def abandon() -> None:
    """Remove all that is unfinished, just before the process ends."""
    _moving.acquire()
    for path in list(_paths):
        _remove(path)


def require_writable(folder: Path) -> Path:
    """The nearest of `folder` and its parents that exists, if it can be written in."""
    home = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=home).close()
    except OSError as error:
        raise InputError(
            f"Cannot write in {home}: {error.strerror}. Choose another --out."
        ) from None
    return home
