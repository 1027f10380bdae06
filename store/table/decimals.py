"""Measurements stored as whole numbers, in a half or a quarter of the room.

In a long column, `numbers` may give way to two arrays:

    digits    (n,)  each value times 10 ** decimals, or the dtype's least value for NaN
    decimals  ()

That is done only where dividing gives back every value exactly, though -0.0 comes back as 0.0.
"""

import numpy as np

from sampler.contract import Arrays

_LEAST_ROWS, _MOST_DECIMALS = 1000, 9
_ROWS_AT_ONCE = 2**15  # so that the work stays in cache


def _values(digits: np.ndarray, decimals: int) -> np.ndarray:
    values = digits / 10.0**decimals
    if digits.min() == (gap := np.iinfo(digits.dtype).min):
        values[digits == gap] = np.nan
    return values


def _digits(numbers: np.ndarray, decimals: int, dtype: type[np.signedinteger]) -> np.ndarray | None:
    digits = np.empty(len(numbers), dtype)
    for at in range(0, len(numbers), _ROWS_AT_ONCE):
        part, own = numbers[at : at + _ROWS_AT_ONCE], digits[at : at + _ROWS_AT_ONCE]
        own[:] = np.fmax(np.rint(part * 10.0**decimals), np.iinfo(dtype).min)
        if not np.isnan(part[_values(own, decimals) != part]).all():
            return None
    return digits


def compacted(arrays: Arrays) -> Arrays:
    numbers = arrays.get("numbers", np.zeros(0))
    if len(numbers) < _LEAST_ROWS or numbers.dtype != np.float64:
        return arrays
    largest = float(max(np.fmax.reduce(numbers), -np.fmin.reduce(numbers)))
    for decimals in range(_MOST_DECIMALS + 1):
        if not (reach := largest * 10.0**decimals + 1) < 2**31:
            break
        dtype = np.int16 if reach < 2**15 else np.int32
        if _digits(numbers[:_LEAST_ROWS], decimals, dtype) is None:
            continue
        if (digits := _digits(numbers, decimals, dtype)) is not None:
            others = {name: array for name, array in arrays.items() if name != "numbers"}
            return others | {"digits": digits, "decimals": np.array(decimals, np.uint8)}
    return arrays


def expanded(arrays: Arrays) -> Arrays:
    if "digits" in arrays:
        arrays["numbers"] = _values(arrays.pop("digits"), int(arrays.pop("decimals")))
    return arrays
