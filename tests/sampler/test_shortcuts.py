"""The planner's quick ways round a sort, against the sorts that they stand for."""

import numpy as np
import pytest

from sampler import Column
from sampler._planning import redundancy, reshape
from sampler._planning.ranks import centred_ranks
from sampler._planning.sample import row_hashes, subset, thinned


@pytest.mark.parametrize(("n_rows", "most"), [(1, 5), (7, 7), (500, 40), (70_000, 2000)])
def test_the_thinned_rows_lie_at_even_steps_in_the_order_of_their_hashes(n_rows, most):
    rng = np.random.default_rng(n_rows)
    columns = [
        Column("x", "continuous", rng.choice([np.nan, 0.0, -0.0, *range(1, 300)], n_rows)),
        Column("level", "categorical", rng.integers(-1, 3, n_rows), tuple("bca")),
    ]
    hashes, count, order = row_hashes(columns), min(n_rows, most), rng.permutation(n_rows)
    assert row_hashes(subset(columns, order)).tolist() == hashes[order].tolist()
    rows, steps = thinned(hashes, most), (2 * np.arange(count) + 1) * n_rows // (2 * count)
    assert len(set(rows)) == count
    assert hashes[rows].tolist() == np.sort(hashes)[steps].tolist()


def test_the_screen_for_wild_values_lets_none_through(monkeypatch):
    rng, columns = np.random.default_rng(0), []
    for _ in range(400):
        values = rng.standard_t(rng.choice([0.5, 1, 30]), rng.integers(20, 1500))
        values = np.sort(values) if rng.random() < 0.2 else values
        values[rng.random(len(values)) < rng.choice([0, 0.5, 0.95])] = np.nan
        columns.append(np.abs(values) if rng.random() < 0.5 else values)
    screened = [*map(reshape.wild_bounds, columns)]
    assert sum(map(reshape._is_tame, columns)) > 50 and sum(map(bool, screened)) > 50
    monkeypatch.setattr(reshape, "_is_tame", lambda _: False)
    assert screened == [*map(reshape.wild_bounds, columns)]


def test_columns_ranked_together_are_as_if_ranked_alone():
    rng = np.random.default_rng(0)
    table = [rng.normal(size=60).round(digits) for digits in (0, 1, 6)] + [np.ones(60)] * 2
    table = np.where(rng.random((5, 60)) < np.c_[[0, 0.3, 0.3, 0.5, 1]], np.nan, table)
    together = redundancy._coded([Column("x", "continuous", values) for values in table])
    for values, coded in zip(table, together, strict=True):
        known = ~np.isnan(values)
        _, codes, counts = np.unique(values[known], return_inverse=True, return_counts=True)
        assert coded.codes[known].tolist() == codes.tolist() and all(coded.codes[~known] == -1)
        assert coded.ranks[known].tolist() == centred_ranks(counts)[codes].tolist()
        assert (coded.total, coded.size) == (known.sum(), len(counts))
        assert coded.entropy == pytest.approx(-counts @ np.log(counts / max(known.sum(), 1)))
