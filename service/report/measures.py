"""Columns as things that can be high or low: a mean, a median, or the share of rows at a level."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from sampler.contract import ColumnProfile, Result
from service.report.wording import number_format, percent

# A column is skewed if its means lie this many interquartile ranges from its medians. That is where
# a log-normal with a log sd of 0.3 stands, and the two start to differ in the digits printed.
_SKEWED = 0.1
_IQR_IN_SDS = 1.349  # of a normal distribution
# An effect may be on a transformed scale. It counts for at most this multiple of the difference
# that the quoted figures show, so that a reader can see it in them.
_MOST_BEYOND_FIGURES = 2.0


class ColumnView(NamedTuple):
    """One column over all rows, and within each cluster."""

    number: int
    """Its place in the report's table, from 1."""
    overall: ColumnProfile
    clusters: list[ColumnProfile]
    separation: float | None
    """None for a described column."""
    inclusion: float | None


class Measure(NamedTuple):
    """Each array has one value for each cluster, and NaN where nothing was observed."""

    column: ColumnView
    kind: Literal["mean", "median", "level", "level_or_above"]
    level: int | None
    inside: np.ndarray
    outside: np.ndarray
    """The same in the other clusters' rows, or where `against` says."""
    against: list[str]
    spread: float
    """The column's standard deviation, or for a median that which its quartiles imply."""
    effect: np.ndarray
    """Inside less outside, in standard deviations."""

    @property
    def level_name(self) -> str | None:
        levels = self.column.overall.levels
        if self.level is None or not levels:
            return None
        is_open = self.kind == "level_or_above" and self.level < len(levels) - 1
        return levels[self.level].level + (" or above" if is_open else "")

    @property
    def write(self) -> Callable[[float], str]:
        return number_format(self.column.overall) if self.level is None else percent

    def quoted(self, k: int) -> str:
        """Cluster k's figure, counting clusters from 0."""
        figure = self.write(self.inside[k])
        return figure if self.level is not None else f"{self.kind} {figure}"


def borne_out(effect: np.ndarray, difference: np.ndarray) -> np.ndarray:
    """As much of each effect as a difference of quoted figures, in standard deviations, shows."""
    bound = _MOST_BEYOND_FIGURES * np.nan_to_num(difference)
    return np.clip(effect, np.minimum(bound, 0), np.maximum(bound, 0))


def column_views(result: Result) -> tuple[list[ColumnView], list[ColumnView]]:
    """The described columns, and the modelled ones with the best separator first."""
    overall = {profile.name: profile for profile in result.overall}
    clusters = [{p.name: p for p in c.profile + c.described} for c in result.clusters]
    ranks: dict[str, tuple[float | None, float | None]] = {
        profile.name: (None, None) for profile in result.clusters[0].described
    }
    n_described = len(ranks)
    ranking = {rank.name: (rank.separation, rank.inclusion) for rank in result.column_ranking}
    # With one cluster nothing separates, and the table's own order is the familiar one.
    order = ranking if result.n_clusters > 1 else [name for name in overall if name in ranking]
    ranks |= {name: ranking[name] for name in order}
    views = [
        ColumnView(number, overall[name], [cluster[name] for cluster in clusters], *rank)
        for number, (name, rank) in enumerate(ranks.items(), start=1)
    ]
    return views[:n_described], views[n_described:]


def measures_of(column: ColumnView, most_levels: int) -> list[Measure]:
    """A number, a binary column or an ordinal one is one measure. Others give several levels."""
    levels = column.overall.levels
    if levels is None:
        return [_median(column) if _is_skewed(column) else _mean(column)]
    if column.overall.type == "ordinal" and len(levels) > 2:
        cuts = (_share(column, level, or_above=True) for level in range(1, len(levels)))
        return [max(cuts, key=_between_clusters)]
    return level_measures(column, most_levels)


def level_measures(column: ColumnView, most: int) -> list[Measure]:
    """The column's most telling levels, in their own order. Of two levels, the second says all."""
    n_levels = len(column.overall.levels or ())
    if n_levels <= 2:
        return [_share(column, n_levels - 1)] if n_levels else []
    measures = [_share(column, level) for level in range(n_levels)]
    chosen = sorted(measures, key=_between_clusters, reverse=True)[:most]
    return sorted(chosen, key=lambda measure: measure.level or 0)


def leading_measures(columns: list[ColumnView], most: int, most_levels: int) -> list[Measure]:
    return [m for column in columns[:most] for m in measures_of(column, most_levels)][:most]


def _between_clusters(measure: Measure) -> tuple[float, float]:
    observed, shares = _observed(measure.column), np.nan_to_num(measure.inside)
    return observed @ measure.effect**2, observed @ (shares * (1 - shares))


def _observed(column: ColumnView) -> np.ndarray:
    return np.array([profile.observed for profile in column.clusters])


def _is_skewed(column: ColumnView) -> bool:
    """Judged within the clusters, since groups alone can make the whole column lopsided.

    Medians say nothing of a column that is mostly one value, such as 0, so that keeps its means.
    """
    known = [
        (p.observed, p.mean.estimate, *p.quartiles)
        for p in column.clusters
        if p.mean and p.quartiles
    ]
    if not known or not _iqr(column.overall):
        return False
    counts, means, lower, medians, upper = np.array(known).T
    shares = counts / counts.sum()
    is_lopsided = abs(shares @ (means - medians)) > _SKEWED * shares @ (upper - lower)
    return bool(is_lopsided and (len(known) == 1 or np.ptp(medians) > 0))


def _iqr(profile: ColumnProfile) -> float:
    return profile.quartiles[2] - profile.quartiles[0] if profile.quartiles else 0.0


def _mean(column: ColumnView) -> Measure:
    def mean(profile: ColumnProfile) -> float:
        if profile.mean:
            return profile.mean.estimate
        return profile.quartiles[1] if profile.quartiles else math.nan  # one value has no interval

    means = np.array([*map(mean, column.clusters)])
    sd = column.overall.sd.estimate if column.overall.sd else 0.0
    return _numeric(column, "mean", means, *_elsewhere(column, means), sd or math.inf)


def _median(column: ColumnView) -> Measure:
    """The median of all other rows does not follow from the clusters', so each is set against one
    that the table prints: the whole table's or, for a cluster that is most of that, the next's."""
    *medians, overall = (
        profile.quartiles[1] if profile.quartiles else math.nan
        for profile in (*column.clusters, column.overall)
    )
    observed, outside, against = _observed(column), [], []
    for k, count in enumerate(observed):
        other = int(np.where(np.arange(len(observed)) == k, -1, observed).argmax())
        is_rest = count + observed[other] == observed.sum()
        if is_rest or count > observed.sum() / 2:
            outside.append(medians[other])
            against.append("elsewhere" if is_rest else f"in cluster {other + 1}")
        else:
            outside.append(overall)
            against.append("overall")
    spread = _iqr(column.overall) / _IQR_IN_SDS
    return _numeric(column, "median", np.array(medians), np.array(outside), against, spread)


def _numeric(
    column: ColumnView,
    kind: Literal["mean", "median"],
    inside: np.ndarray,
    outside: np.ndarray,
    against: list[str],
    spread: float,
) -> Measure:
    effects = np.array([profile.effect for profile in column.clusters])
    effects = borne_out(effects, (inside - outside) / spread)
    return Measure(column, kind, None, inside, outside, against, spread, effects)


def _share(column: ColumnView, level: int, or_above: bool = False) -> Measure:
    def share(profile: ColumnProfile) -> float:
        if not profile.levels or not profile.observed:
            return math.nan
        counted = profile.levels[level : None if or_above else level + 1]
        return sum(at.count for at in counted) / profile.observed

    shares, overall = np.array([share(p) for p in column.clusters]), share(column.overall)
    outside, against = _elsewhere(column, shares)
    sd = math.sqrt(overall * (1 - overall)) or 1.0
    effects = np.nan_to_num((shares - outside) / sd)
    kind: Literal["level", "level_or_above"] = "level_or_above" if or_above else "level"
    return Measure(column, kind, level, shares, outside, against, sd, effects)


def _elsewhere(column: ColumnView, means: np.ndarray) -> tuple[np.ndarray, list[str]]:
    observed = _observed(column) * ~np.isnan(means)
    totals = observed * np.nan_to_num(means)
    others = observed.sum() - observed
    outside = np.where(others > 0, (totals.sum() - totals) / np.maximum(others, 1), math.nan)
    return outside, ["elsewhere"] * len(means)
