"""WHO's current files, fetched into a cache."""

import http.client
import os
import time
import urllib.error
import urllib.request
from pathlib import Path

import platformdirs

from tbjax.errors import ComputationError, InputError, unknown_name
from tbjax.files.safe_text import whole_file
from tbjax.files.unfinished import require_writable
from tbjax.tables.limits import MAX_BYTES

WHO_URL = "https://extranet.who.int/tme/generateCSV.asp"
# Each file, with a column by which it is known.
DATASETS = {"notifications": b"c_newinc", "estimates": b"e_inc_num"}
_LONGEST_TIMEOUT = 86_400  # a day, in seconds


def cache_folder() -> Path:
    return Path(os.environ.get("TBJAX_CACHE_DIR") or platformdirs.user_cache_path("tbjax")) / "who"


def download_who(
    dataset: str, *, folder: Path | None = None, url: str | None = None, timeout: float = 120
) -> Path:
    """Fetch "notifications" or "estimates" and return the file's path.

    An earlier copy is replaced only by a complete table. `timeout` is in seconds.
    """
    if dataset not in DATASETS:
        raise unknown_name("WHO file", dataset, DATASETS)
    url = url or WHO_URL
    if not url.startswith(("http://", "https://")):
        raise InputError(f"--url must start with https:// or http://, not {url!r}.")
    if not 0 < timeout <= _LONGEST_TIMEOUT:
        raise InputError(f"--timeout must be above 0 and at most {_LONGEST_TIMEOUT} seconds.")
    address = f"{url}{'&' if '?' in url else '?'}ds={dataset}"
    path = (folder or cache_folder()) / f"{dataset}.csv"
    require_writable(path.parent)
    try:
        body = _fetch(address, timeout)
        _check(body, DATASETS[dataset])
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = error.reason if type(error) is urllib.error.URLError else error
        if isinstance(cause, TimeoutError):
            cause = f"no complete answer in {timeout:g} s; --timeout allows longer"
        kept = f" The earlier copy, {path}, is unchanged." if path.exists() else ""
        raise ComputationError(
            f"Could not download {address} ({cause}). If you are offline, try again later, or "
            f"save that address from a browser elsewhere and give tbjax the file.{kept}"
        ) from None
    path.parent.mkdir(parents=True, exist_ok=True)
    with whole_file(path) as partial:
        partial.write_bytes(body)
    return path


def _fetch(address: str, timeout: float) -> bytes:
    deadline = time.monotonic() + timeout  # the socket's own time-out restarts with every byte
    body = bytearray()
    with urllib.request.urlopen(address, timeout=timeout) as response:
        while chunk := response.read1(1 << 16):
            body += chunk
            if time.monotonic() > deadline:
                raise TimeoutError
            if len(body) > MAX_BYTES:
                raise ValueError("the answer is larger than any table that tbjax reads")
        if response.length:
            raise ValueError("the connection closed early")
    return bytes(body)


def _check(body: bytes, column: bytes) -> None:
    lines = body.strip().splitlines()
    if len(lines) < 2 or column not in lines[0]:
        raise ValueError("the answer is not WHO's table")
    if lines[-1].count(b",") < lines[0].count(b","):
        raise ValueError("the table stops in the middle of a row")
