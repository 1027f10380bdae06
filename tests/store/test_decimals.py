"""Measurements stored as whole numbers come back exactly."""

import numpy as np
import pytest

from store.table.decimals import compacted, expanded

ROWS = 40_000


def measured(scale, decimals):
    values = np.random.default_rng(0).normal(0, scale, ROWS)
    return np.array([float(f"{value:.{decimals}f}") for value in values])


def stored(numbers):
    parts = compacted({"numbers": numbers.copy(), "codes": np.arange(3)})
    size, back = sum(each.nbytes for each in parts.values()), expanded(dict(parts))
    assert back.keys() == {"numbers", "codes"}
    np.testing.assert_array_equal(back["numbers"], numbers, strict=True)
    return size // len(numbers)


@pytest.mark.parametrize(
    ("scale", "decimals", "size"),
    [
        (50, 1, 2),
        (5, 3, 2),
        (50, 3, 4),
        (3, 6, 4),
        (0.1, 9, 4),
        (1e8, 0, 4),
        (1e4, 6, 8),
        (1, 15, 8),
    ],
)
def test_a_column_takes_the_room_that_its_digits_need(scale, decimals, size):
    numbers = measured(scale, decimals)
    numbers[::7] = np.nan
    assert stored(numbers) == size


@pytest.mark.parametrize("place", [0, ROWS - 1])
@pytest.mark.parametrize(
    ("value", "size"),
    [
        (1.25, 2),
        (3276.6, 2),
        (-3276.8, 4),  # in two bytes it would be the mark of a gap
        (-214748364.8, 8),
        (-0.0, 2),
        (0.1 + 0.2, 8),
        (5e-324, 8),
        (1.7e308, 8),
        (-np.inf, 8),
    ],
)
def test_one_odd_value_is_kept(place, value, size):
    numbers = measured(5, 1)
    numbers[place] = value
    assert stored(numbers) == size


def test_a_column_of_gaps_is_left_alone():
    assert stored(np.full(ROWS, np.nan)) == 8


def test_the_stored_form_keeps_its_meaning():
    parts = {"digits": np.array([1234, -32768, -5], np.int16), "decimals": np.array(2, np.uint8)}
    np.testing.assert_array_equal(expanded(parts)["numbers"], [12.34, np.nan, -0.05])
