"""WHO's and the World Bank's current files, fetched into a cache."""

import http.client
import io
import os
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import platformdirs

from tbjax.errors import ComputationError, InputError, unknown_name
from tbjax.files.unfinished import require_writable, whole_file
from tbjax.tables.limits import MAX_BYTES
from tbjax.tables.world_bank_archive import archived_table

WHO_URL = "https://extranet.who.int/tme/generateCSV.asp"
WORLD_BANK_URL = "https://api.worldbank.org/v2/en/indicator"
# Each of WHO's files, with a column by which it is known.
DATASETS = {
    "notifications": b"c_newinc",
    "estimates": b"e_inc_num",
    "outcomes": b"newrel_coh",
    "mdr_rr_estimates": b"e_rr_pct_new",
    "estimates_age_sex": b"risk_factor",
    "ltbi_estimates": b"e_hh_size",
}
# Each of the World Bank's files, under the name of the databook's input that it holds.
WORLD_BANK_INDICATORS = {
    "population": "SP.POP.TOTL",
    "percent_0_14": "SP.POP.0014.TO.ZS",
    "percent_65_plus": "SP.POP.65UP.TO.ZS",
    "births_per_1000": "SP.DYN.CBRT.IN",
    "deaths_per_1000": "SP.DYN.CDRT.IN",
    "life_expectancy": "SP.DYN.LE00.IN",
    "hiv_15_49_percent": "SH.DYN.AIDS.ZS",
    "art_percent": "SH.HIV.ARTC.ZS",
}
# A fit needs these. A databook has fallbacks for the others.
_ESSENTIAL = ("notifications", "estimates")
_HEAD_BYTES = 1 << 14
_LONGEST_TIMEOUT = 86_400  # a day, in seconds


class NoAnswerError(ComputationError):
    """The server could not be reached in time, so its other files are not worth asking for."""


@dataclass
class Downloads:
    """Each file that was fetched, and why each of the others was not."""

    files: dict[str, Path] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)


def cache_folder() -> Path:
    return Path(os.environ.get("TBJAX_CACHE_DIR") or platformdirs.user_cache_path("tbjax")) / "who"


def download_all(
    datasets: Sequence[str] = (),
    *,
    folder: Path | None = None,
    url: str | None = None,
    world_bank_url: str | None = None,
    timeout: float = 120,
) -> Downloads:
    """Fetch the files named, or else all. Only a named or an essential one must arrive."""
    every = [*DATASETS, *WORLD_BANK_INDICATORS]
    for name in datasets:
        if name not in every:
            raise unknown_name("file", name, every)
    names = list(dict.fromkeys(datasets)) or every
    of_who = [name for name in names if name in DATASETS]
    of_bank = [name for name in names if name in WORLD_BANK_INDICATORS]
    for flag, mirror, served in (
        ("--url", url, of_who),
        ("--world-bank-url", world_bank_url, of_bank),
    ):
        if mirror:
            _require_address(flag, mirror)
            if not served:
                raise InputError(f"{flag} serves none of the files named. Leave it out.")
    done = Downloads()
    if url and not world_bank_url and not datasets:
        # Whoever needs a mirror of WHO may not want, or be able, to reach any other server.
        reason = "--url mirrors only WHO. Give --world-bank-url too, or ask for these by name."
        done.missing = dict.fromkeys(of_bank, reason)
        of_bank = []
    for fetch, mirror, served in (
        (download_who, url, of_who),
        (download_world_bank, world_bank_url, of_bank),
    ):
        for position, name in enumerate(served):
            if not datasets and name not in _ESSENTIAL and _is_another_file(name, folder):
                done.missing[name] = (
                    f"{_path(name, folder)} holds something else. Move it, or ask for {name} by "
                    "name to replace it."
                )
                continue
            try:
                done.files[name] = fetch(name, folder=folder, url=mirror, timeout=timeout)
            except ComputationError as error:
                if datasets or name in _ESSENTIAL:
                    raise
                if isinstance(error, NoAnswerError):
                    done.missing |= dict.fromkeys(served[position:], str(error))
                    break
                done.missing[name] = str(error)
    return done


def _path(dataset: str, folder: Path | None) -> Path:
    return (folder or cache_folder()) / f"{dataset}.csv"


def _is_another_file(dataset: str, folder: Path | None) -> bool:
    """Whether its name is taken by a user's own file, as `population.csv` may well be."""
    known_by = DATASETS.get(dataset) or WORLD_BANK_INDICATORS[dataset].encode()
    try:
        with _path(dataset, folder).open("rb") as file:
            return known_by not in file.read(_HEAD_BYTES)
    except OSError:
        return os.path.lexists(_path(dataset, folder))


def download_who(
    dataset: str, *, folder: Path | None = None, url: str | None = None, timeout: float = 120
) -> Path:
    """Fetch one of `DATASETS` and return the file's path.

    An earlier copy is replaced only by a complete table. `timeout` is in seconds.
    """
    if dataset not in DATASETS:
        raise unknown_name("WHO file", dataset, DATASETS)
    url = url or WHO_URL
    _require_address("--url", url)
    address = f"{url}{'&' if '?' in url else '?'}ds={dataset}"
    return _save(
        dataset, address, lambda body: _who_table(body, DATASETS[dataset]), folder, timeout
    )


def download_world_bank(
    dataset: str, *, folder: Path | None = None, url: str | None = None, timeout: float = 120
) -> Path:
    """Fetch one of `WORLD_BANK_INDICATORS`, and keep the table that its archive holds."""
    code = WORLD_BANK_INDICATORS[dataset]
    address = f"{(url or WORLD_BANK_URL).rstrip('/')}/{code}?downloadformat=csv"
    return _save(dataset, address, lambda body: _world_bank_table(body, code), folder, timeout)


def _require_address(flag: str, url: str) -> None:
    if not url.startswith(("http://", "https://")):
        raise InputError(f"{flag} must start with https:// or http://, not {url!r}.")


def _save(
    dataset: str,
    address: str,
    table_in: Callable[[bytes], bytes],
    folder: Path | None,
    timeout: float,
) -> Path:
    if not 0 < timeout <= _LONGEST_TIMEOUT:
        raise InputError(f"--timeout must be above 0 and at most {_LONGEST_TIMEOUT} seconds.")
    path = _path(dataset, folder)
    require_writable(path.parent)
    try:
        table = table_in(_fetch(address, timeout))
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = error.reason if type(error) is urllib.error.URLError else error
        unanswered = type(error) is urllib.error.URLError or isinstance(cause, TimeoutError)
        failure = NoAnswerError if unanswered else ComputationError
        if isinstance(cause, TimeoutError):
            cause = f"no complete answer in {timeout:g} s; --timeout allows longer"
        kept = f" The earlier copy, {path}, is unchanged." if path.exists() else ""
        raise failure(
            f"Could not download {address} ({cause}). If you are offline, try again later, or "
            f"save that address from a browser elsewhere and give tbjax the file.{kept}"
        ) from None
    path.parent.mkdir(parents=True, exist_ok=True)
    with whole_file(path) as partial:
        partial.write_bytes(table)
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


def _who_table(body: bytes, column: bytes) -> bytes:
    lines = body.strip().splitlines()
    if len(lines) < 2 or column not in lines[0]:
        raise ValueError("the answer is not WHO's table")
    if lines[-1].count(b",") < lines[0].count(b","):
        raise ValueError("the table stops in the middle of a row")
    return body


def _world_bank_table(body: bytes, code: str) -> bytes:
    table = archived_table(io.BytesIO(body))
    if table is None or code.encode() not in table:
        raise ValueError(f"the answer is not the World Bank's table of {code}")
    return table
