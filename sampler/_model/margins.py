"""A column's monotone map onto the latent scale of the factor model."""

import math

import numpy as np
from pydantic import BaseModel, ConfigDict

from sampler._simd.jit import kernel

FAR = 1e4  # the end of an interval that is open on that side
_TAIL_SEGMENTS = 3.0  # how many end segments long a tail is before it starts to shorten


@kernel
def _shorten(values: np.ndarray, knots: np.ndarray) -> None:
    for at, value in enumerate(values):
        if value < knots[0] or value > knots[-1]:
            end, inner = (knots[0], knots[1]) if value < knots[0] else (knots[-1], knots[-2])
            reach = _TAIL_SEGMENTS * abs(end - inner)
            values[at] = end + reach * math.asinh(min(max((value - end) / reach, -1e30), 1e30))


def shorten_tails(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Past the outer knots values grow only as a logarithm, so that no outlier outweighs a row."""
    _shorten(shortened := np.array(values, np.float64), knots)
    return shortened


class Margin(BaseModel):
    """A value at a knot maps to that knot's threshold.

    A measurement is interpolated between knots, and becomes a point. A `binned` column becomes the
    interval between two thresholds. A nominal column is asked one level after another: the margin
    with `later` is 1 at `level`, 0 at those later levels, and a gap at the earlier ones.
    """

    model_config = ConfigDict(frozen=True)

    knots: tuple[float, ...]
    thresholds: tuple[float, ...]
    binned: bool
    bend: float = 1.0  # the prior sd of a change in log slope at a knot, while it is learned
    level: int | None = None
    later: tuple[int, ...] = ()

    @property
    def is_flag(self) -> bool:
        return self.binned and len(self.knots) == 1

    def ask(self, values: np.ndarray) -> np.ndarray:
        """The numbers that the knots refer to."""
        if self.level is None:
            return values
        return np.where(values == self.level, 1.0, np.where(np.isin(values, self.later), 0, np.nan))

    def cells(self, values: np.ndarray) -> np.ndarray:
        """(1, n) points. Or for intervals (3, n): a number within each, which for a flag is 0 or 1,
        the lower ends and the upper ends. NaN stays NaN."""
        if not self.binned:
            return self.scores(values)[None]
        values, cuts = self.ask(values), self.thresholds
        ends = np.array([cuts[0] - 1, *cuts, cuts[-1] + 1, np.nan])
        middles = (ends[1:] + ends[:-1]) / 2 + 0.5 * self.is_flag
        table = np.array([middles, [-FAR, *cuts, np.nan], [*cuts, FAR, np.nan]], np.float32)
        return table.take(np.where(np.isnan(values), -1, np.searchsorted(self.knots, values)), 1)

    def scores(self, values: np.ndarray) -> np.ndarray:
        """A measurement's points."""
        knots = np.array(self.knots)
        values, thresholds = shorten_tails(values, knots), np.array(self.thresholds)
        slopes = np.diff(thresholds) / np.diff(knots)
        points = np.interp(values, knots, thresholds)
        points += np.minimum(values - knots[0], 0) * slopes[0]
        return points + np.maximum(values - knots[-1], 0) * slopes[-1]
