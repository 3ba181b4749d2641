"""Choosing among JAX's devices."""

import re
from typing import Any

import jax

from tbjax.errors import InputError


def devices_of(name: str | None) -> tuple[Any, ...]:
    """All the devices of a kind such as "cpu" or "gpu", or one such as "gpu:1". By default, all
    of JAX's preferred kind."""
    found = re.fullmatch(r"([a-z]+)(?::(\d+))?", name or "any")
    try:
        devices = jax.local_devices(backend=name and found[1]) if found else []
    except RuntimeError:
        devices = []
    if found and found[2]:
        devices = devices[int(found[2]) :][:1]
    if not devices:
        known = ", ".join(f"{device.platform}:{device.id}" for device in jax.local_devices())
        raise InputError(
            f"JAX has no device {name!r} here, only {known}. A GPU needs the extra `cuda`."
        )
    return tuple(devices)
