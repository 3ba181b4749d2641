"""Retries, on a pool whose tasks finish in a chosen order."""

import queue
import random
from collections import Counter
from concurrent.futures import Future

import pytest

from tbjax.study.batch import pools


@pytest.mark.parametrize("seed", range(20))
def test_a_last_attempt_runs_alone(seed, monkeypatch):
    running, attempts, order = {}, Counter(), random.Random(seed)

    class AnyOrder(queue.SimpleQueue):
        def get(self):
            future = order.choice(list(running))
            task = running.pop(future)
            if any(item < 0 for item in task):
                future.set_exception(OSError("the worker was lost"))
            else:
                future.set_result([10 * item for item in task])
            return super().get()

    def submit(function, shared, task):
        future = Future()
        running[future] = task
        attempts.update(task)
        if any(attempts[item] == 3 for each in running.values() for item in each):
            assert len(running) == 1
        return future

    monkeypatch.setattr(pools.queue, "SimpleQueue", AnyOrder)
    tasks = [[1, -1], [2, 3], [-2, 4], [5], [6, -3]]
    found = dict(pools.run_tasks(pools.Pool(submit, lambda: 3), None, None, tasks))
    assert [found[item] for item in range(1, 7)] == [10, 20, 30, 40, 50, 60]
    assert all(isinstance(found[item], OSError) and attempts[item] == 3 for item in (-1, -2, -3))
