"""A column's monotone map onto the latent scale of the factor model."""

import numpy as np
from pydantic import BaseModel, ConfigDict

FAR = 1e4  # the end of an interval that is open on that side
_TAIL_SEGMENTS = 3.0  # how many end segments long a tail is before it starts to shorten


def shorten_tails(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Past the outer knots values grow only as a logarithm, so that no outlier outweighs a row."""
    shortened = np.array(values, np.float64)
    beyond = np.flatnonzero((values < knots[0]) | (values > knots[-1]))
    side = (shortened[beyond] > knots[0]).astype(np.intp)  # 1 past the last knot
    ends = knots[-side]
    reach = _TAIL_SEGMENTS * np.abs(ends - knots[1 - 3 * side])
    with np.errstate(over="ignore"):
        excess = np.minimum(np.maximum((shortened[beyond] - ends) / reach, -1e30), 1e30)
    shortened[beyond] = ends + reach * np.arcsinh(excess)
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

    def _bins(self, values: np.ndarray) -> np.ndarray:
        """A gap gets the one after the last."""
        values = self.ask(values)
        return np.where(np.isnan(values), len(self.knots) + 1, np.searchsorted(self.knots, values))

    def ends(self, values: np.ndarray, upper: bool) -> np.ndarray:
        """The lower or the upper ends of a binned column's intervals. NaN stays NaN."""
        ends = (*self.thresholds, FAR) if upper else (-FAR, *self.thresholds)
        return np.array([*ends, np.nan], np.float32)[self._bins(values)]

    def scores(self, values: np.ndarray) -> np.ndarray:
        """The points, or a number within each interval: for a flag, 0 or 1."""
        knots = np.array(self.knots)
        if self.binned:
            ends = np.array([self.thresholds[0] - 1, *self.thresholds, self.thresholds[-1] + 1])
            middles = (ends[1:] + ends[:-1]) / 2 + 0.5 * self.is_flag
            return np.append(middles, np.nan).astype(np.float32)[self._bins(values)]
        values, thresholds = shorten_tails(values, knots), np.array(self.thresholds)
        slopes = np.diff(thresholds) / np.diff(knots)
        points = np.interp(values, knots, thresholds)
        points += np.minimum(values - knots[0], 0) * slopes[0]
        return points + np.maximum(values - knots[-1], 0) * slopes[-1]
