"""Sharing tasks among the caller and its pool."""

import threading

import pytest

from ase_clusteres.solver.parallel.threads import Threads


def test_results_keep_their_order_and_inner_work_is_not_split():
    threads = Threads(3)
    with threads.running():
        found = threads.map(lambda i: (threads.available, threads.map(abs, [i, -i])), range(50))
        assert threads.available == 3
    assert found == [(1, [i, i]) for i in range(50)]


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_is_raised_once_no_task_runs_any_more(in_caller):
    threads, together, caller = Threads(2), threading.Barrier(2, timeout=30), threading.get_ident()
    failed, finished = threading.Event(), []

    def task(index):
        if index < 2:
            together.wait()
            if (threading.get_ident() == caller) == in_caller:
                failed.set()
                raise ZeroDivisionError
            failed.wait(30)
            finished.append(index)

    with threads.running():
        with pytest.raises(ZeroDivisionError):
            threads.map(task, range(10))
        assert len(finished) == 1
        assert threads.map(abs, [-1, -2]) == [1, 2]
