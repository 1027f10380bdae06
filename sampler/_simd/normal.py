"""The standard normal distribution, whole or cut to an interval, for float32 lanes.

An interval is mirrored to lie mostly above 0, and its mass is scaled by the density at its point
nearest 0. That keeps every figure accurate however far out in a tail the interval lies.

One interval's arithmetic is a long chain in which each step waits for the last. So intervals are
cut in batches, a few steps at a time, and the processor overlaps them. A batch is an array with
`CUT` vectors for each.
"""

import math
from typing import Any

import numpy as np
from scipy.special import erfcx, ndtri_exp

from sampler._simd.elementary import approximation, exp, inverse_root, log
from sampler._simd.jit import inline, routine
from sampler._simd.lanes import choose_if_less, count_at_most, get, maximum, minimum, put, zeros

_ROOT_2PI = math.sqrt(2 * math.pi)
_LOG_ROOT_2PI = math.log(_ROOT_2PI)
_LEAST_LOG = -40.0  # of a density's share; far less would make its products subnormal
_OPEN = 500.0
_LEAST_MASS, MASSES_PER_LOG = 1e-7, 5  # so many can be multiplied in float32
# The centre and 1 / sd; the mirrored ends a and b, and the side that they came from; and on the
# scale, the densities at the ends, the masses beyond them and the mass between.
CENTRE, UNIT, _A, _B, _SIDE, _AT_A, _AT_B, _PAST_A, _PAST_B, MASS, CUT = range(11)


def _scaled_mills_ratio(centred: np.ndarray) -> np.ndarray:
    t = centred + 0.5
    return math.sqrt(math.pi / 2) * erfcx((3 / t - 3) / math.sqrt(2)) / t


def _quantile_shortfall(centred: np.ndarray) -> np.ndarray:
    root = (centred + 0.47) ** -2.0
    return root + ndtri_exp(-(root**2) / 2)


_mills_polynomial = approximation(_scaled_mills_ratio, 9, 0.5)
_quantile_polynomial = approximation(_quantile_shortfall, 10, 0.455)


@inline
def _mills_ratio(x: Any) -> Any:
    """The mass above x over the density at x, for x from 0."""
    t = 3.0 / (x + 3.0)
    return t * _mills_polynomial(t - 0.5)


@inline
def tail_and_density(x: Any) -> tuple[Any, Any]:
    """The mass beyond x on its far side from 0, and the density at x."""
    density = exp(maximum(x * x * -0.5, _LEAST_LOG)) * (1 / _ROOT_2PI)
    return density * _mills_ratio(maximum(x, 0.0 - x)), density


@inline
def _upper_quantile(log_mass: Any) -> Any:
    """The x from 0 that has this much mass above it."""
    square = log_mass * -2.0
    root = square * inverse_root(square)
    return root - _quantile_polynomial(inverse_root(root) - 0.47)


@inline
def place(cuts: np.ndarray, at: int, low: Any, high: Any, centre: Any, unit: Any) -> None:
    """Start the cut at vector `at`, of a normal distribution whose sd is 1 / `unit`."""
    low, high = (low - centre) * unit, (high - centre) * unit
    put(cuts, at + CENTRE, centre)
    put(cuts, at + UNIT, unit)
    put(cuts, at + _A, maximum(low, 0.0 - high))
    put(cuts, at + _B, maximum(high, 0.0 - low))
    put(cuts, at + _SIDE, choose_if_less(low + high, 0.0, -1.0, 1.0))


@routine
def cut(cuts: np.ndarray, count: int) -> None:
    """Finish the cuts that were placed. For a above 0, the mass beyond it is the one above."""
    for at in range(0, count * CUT, CUT):
        a, b = get(cuts, at + _A), get(cuts, at + _B)
        before = minimum(a, 0.0)
        at_a = exp(maximum(before * before * -0.5, _LEAST_LOG))
        past_a = at_a * _mills_ratio(maximum(a, 0.0 - a))
        put(cuts, at + _AT_A, at_a)
        put(cuts, at + _PAST_A, past_a)
        at_b = past_b = zeros()
        if count_at_most(b, _OPEN):  # a flag's intervals all have an open end
            nearest = maximum(a, 0.0)
            at_b = exp(maximum((nearest - b) * (nearest + b) * 0.5, _LEAST_LOG))
            past_b = at_b * _mills_ratio(b)
        put(cuts, at + _AT_B, at_b)
        put(cuts, at + _PAST_B, past_b)
        mass = choose_if_less(0.0, a, past_a, _ROOT_2PI - past_a) - past_b
        put(cuts, at + MASS, maximum(mass, _LEAST_MASS))


@inline
def log_scale(cuts: np.ndarray, at: int) -> Any:
    """With the log of `MASS`, this is the interval's log probability."""
    nearest = maximum(get(cuts, at + _A), 0.0)
    return nearest * nearest * -0.5 - _LOG_ROOT_2PI


@inline
def moments(cuts: np.ndarray, at: int) -> tuple[Any, Any]:
    """The mean within the interval, and 1 less the variance within it, both standardised."""
    a, b, share = get(cuts, at + _A), get(cuts, at + _B), 1.0 / get(cuts, at + MASS)
    at_a, at_b = get(cuts, at + _AT_A), get(cuts, at + _AT_B)
    mean = minimum(maximum((at_a - at_b) * share, a), b)
    narrowing = minimum(maximum(mean * mean - (a * at_a - b * at_b) * share, 0.0), 1.0)
    return mean * get(cuts, at + _SIDE), narrowing


@inline
def draw_between(cuts: np.ndarray, count: int, draws: np.ndarray) -> None:
    """Turn uniform `draws` into normal ones within the intervals, by the quantile function."""
    for i in range(count):
        at, uniform = i * CUT, get(draws, i)
        mass = get(cuts, at + MASS)
        above = get(cuts, at + _PAST_B) + uniform * mass
        below = get(cuts, at + _PAST_A) + (1.0 - uniform) * mass
        below = choose_if_less(0.0, get(cuts, at + _A), above, below)
        put(draws, i, log(minimum(above, below)) + log_scale(cuts, at))
        put(cuts, at + _AT_A, choose_if_less(below, above, -1.0, 1.0))
    for i in range(count):
        put(draws, i, _upper_quantile(get(draws, i)))
    for i in range(count):
        at = i * CUT
        x = maximum(get(draws, i) * get(cuts, at + _AT_A), get(cuts, at + _A))
        x = minimum(x, get(cuts, at + _B)) * get(cuts, at + _SIDE)
        put(draws, i, get(cuts, at + CENTRE) + x / get(cuts, at + UNIT))


@inline
def draw(uniform: Any) -> Any:
    x = _upper_quantile(log(minimum(uniform, 1.0 - uniform)))
    return choose_if_less(uniform, 0.5, 0.0 - x, x)
