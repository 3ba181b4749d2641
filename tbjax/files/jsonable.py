"""Results as strict JSON."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def jsonable(value: Any) -> Any:
    """`value` in plain Python types. NaN and infinity, which JSON lacks, become None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def to_json(value: Any, *, ascii_only: bool = False) -> str:
    return json.dumps(jsonable(value), indent=2, allow_nan=False, ensure_ascii=ascii_only)


def without_none(**values: Any) -> dict[str, Any]:
    """The values that are not None, with paths as text."""
    kept = {key: value for key, value in values.items() if value is not None}
    return {key: str(value) if isinstance(value, Path) else value for key, value in kept.items()}
