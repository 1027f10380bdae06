"""Sharing work out among the cores."""

import threading

import numpy as np
import pytest

from benchmarks.cohorts import cohort
from sampler import SamplerSpec, _cores, fit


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


def test_a_fit_is_the_same_on_any_number_of_cores(monkeypatch):
    monkeypatch.setattr(_cores, "_LEAST_SECONDS", 1e-9)
    monkeypatch.setattr("sampler._summary.profiles._CELLS_AT_ONCE", 1)
    columns, runs = cohort("factor", "mixed", 400, 3, 0.1, 1).columns, []
    for cores in (1, 4):
        monkeypatch.setattr(_cores, "usable_cores", lambda cores=cores: cores)
        runs.append(fit(columns, sampler=SamplerSpec(seed=1, iterations=100)))
    assert runs[0].result.n_clusters > 1
    assert runs[0].result == runs[1].result
    assert runs[0].diagnostics.quantities == runs[1].diagnostics.quantities
    np.testing.assert_array_equal(runs[0].membership(), runs[1].membership())
