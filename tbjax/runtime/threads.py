"""Using every core. XLA lets go of Python's lock while it compiles and while it runs."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """`function` of each item. Threads that call one jitted function wait for one compilation."""
    if len(items) < 2 or threading.current_thread() is not threading.main_thread():
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(cores())
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def meanwhile(rehearsal: Callable[[], Any]) -> Iterator[None]:
    """Run `rehearsal` on a spare core during the block, only for what it compiles. Any error in
    it is dropped, since the real call that follows will raise it again."""
    with ThreadPoolExecutor(1) as pool:
        if cores() > 1:
            pool.submit(rehearsal)
        yield
