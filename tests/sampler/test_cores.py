"""Sharing work out among the cores."""

import threading

import pytest

from sampler import _cores


@pytest.mark.parametrize("cores", [1, 2, 16])
def test_the_parts_and_their_order_do_not_depend_on_the_cores(cores, monkeypatch):
    monkeypatch.setattr(_cores, "usable_cores", lambda: cores)
    threads = threading.active_count()
    assert _cores.in_parts(lambda part: (part.start, part.stop), 10, 1.0) == [
        (0, 2),
        (2, 5),
        (5, 7),
        (7, 10),
    ]
    assert _cores.in_parts(lambda part: part, 10, 0.0) == [slice(0, 10)]
    assert threading.active_count() <= threads


@pytest.mark.parametrize("in_caller", [True, False])
def test_a_failure_on_any_thread_reaches_the_caller(in_caller, monkeypatch):
    monkeypatch.setattr(_cores, "usable_cores", lambda: 2)
    both, caller = threading.Barrier(2, timeout=10), threading.current_thread()

    def work(_):
        both.wait()
        if (threading.current_thread() is caller) == in_caller:
            raise KeyError

    with pytest.raises(KeyError):
        _cores.side_by_side(work, range(2))
