"""Differentiable tuberculosis modelling. Importing this package switches JAX to float64."""

import os as _os
import sys as _sys

import lazy_loader as _lazy

from tbjax.runtime.garbage_collector import collector_paused as _collector_paused

__version__ = "0.1.0"

# JAX takes longer to import than `tbjax --help` may, so it is told through its environment
# variable unless it is already loaded.
if "jax" in _sys.modules:
    _sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    _os.environ["JAX_ENABLE_X64"] = "1"

# The public names are listed once, in __init__.pyi, and imported on first use.
_load, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    with _collector_paused():
        return _load(name)
