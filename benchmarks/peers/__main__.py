"""`python -m benchmarks.peers [RACE ...]` runs the races, and prints their table."""

import importlib
import os
import platform
import sys
from importlib import metadata

RACES = ("simulations", "fits", "control", "gradient", "sampling")


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(RACES):
        sys.exit(f"No race is called {min(unknown)!r}. Choose from: {', '.join(RACES)}.")
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    rows = []
    for name in sys.argv[1:] or RACES:
        print(f"{name}:", flush=True)
        rows += importlib.import_module(f"{__package__}.{name}").race()
    print(f"\n{os.cpu_count()} cores, Python {platform.python_version()}", end="")
    print(f", JAX {metadata.version('jax')}\n")
    print("| work | peer | tbjax | peer's time | times faster | aim |\n|---|---|---|---|---|---|")
    print(*rows, sep="\n")


main()
