"""The steps from one fit of the factor model to another: splits, merges, and factors more or fewer.

Random starts have fixed seeds, so the same rows always give the same fits.
"""

from functools import partial

import numpy as np

from sampler._cores import side_by_side
from sampler._planning.factors import directions
from sampler._planning.factors.estimate import FactorEstimate
from sampler._planning.factors.fitting import Fitted, fit
from sampler._planning.factors.joining import Clusters
from sampler._planning.factors.table import LatentTable
from sampler._planning.seeding import k_means
from sampler.contract import MOST_FACTORS, Check

_TRIAL_STEPS, _STEPS = 6, 36  # of EM
_AXES = 10  # that k-means sees of a wide table


class Steps:
    def __init__(self, table: LatentTable, check: Check) -> None:
        self.table, self._check = table, check
        self._tolerance, d = 0.5 + table.n_rows * min(table.d, 50) / 20_000, table.d
        none = np.zeros(d, bool)
        start = FactorEstimate(
            weights=np.ones(1),
            intercepts=np.zeros(d),
            loadings=np.zeros((d, 0)),
            shifts=np.zeros((1, d)),
            variances=np.ones((1, d)),
            centres=np.zeros((1, 0)),
            spreads=np.zeros((1, 0, 0)),
            included=none,
            loaded=none,
            own_variances=none,
            own_spreads=True,
            scale=table.start,
            unsettled=~none,
        )
        self.measurements = table.unbent()
        self.independent = self._fit(start)
        cells = np.concatenate([self.measurements, self.independent.errors()[table.n_points :]])
        self._size = cells.size
        if d > 4 * _AXES:
            axes = np.array(
                [directions.sharpened(a, cells) for a in directions.leading(cells, _AXES)]
            )
            cells = axes / (np.linalg.norm(axes, axis=1, keepdims=True) + 1e-30) @ cells
        self._points = np.ascontiguousarray(cells.T)

    def _fit(
        self, start: FactorEstimate, steps: int = _STEPS, forced: np.ndarray | None = None
    ) -> Fitted:
        self._check()
        return fit(self.table, start, steps, self._tolerance, forced)

    def _with_factors(self, fitted: Fitted) -> FactorEstimate:
        """More factors, along the main axes of what is left: those far above noise, or else one."""
        old, table = fitted.estimate, self.table
        errors = fitted.errors() / (fitted.errors().std(axis=1, keepdims=True) + 1e-6)
        room = min(MOST_FACTORS, table.d - 1) - old.factors
        axes = directions.leading(errors, min(room, 4))
        roots = np.mean((axes @ errors) ** 2, axis=1)
        noise = (1 + np.sqrt(table.d / table.n_rows)) ** 2
        count = max(1, int(np.sum(roots > 2 * noise)))
        added = axes[:count].T * np.sqrt(np.maximum(roots[:count] - 1, 0.3))
        added /= np.maximum(np.linalg.norm(added, axis=1, keepdims=True) / 0.9, 1)
        spreads = np.tile(np.eye(old.factors + count), (old.size, 1, 1))
        spreads[:, : old.factors, : old.factors] = old.spreads
        left = np.where(table.flags, 1, 1 - np.sum(added**2, axis=1))
        return old._replace(
            loadings=np.hstack(
                [old.loadings, added * np.sqrt(old.weights @ old.variances)[:, None]]
            ),
            variances=old.variances * left,
            centres=np.hstack([old.centres, np.zeros((old.size, count))]),
            spreads=spreads,
            loaded=np.ones(table.d, bool),
        )

    def _without_a_factor(self, fitted: Fitted) -> FactorEstimate:
        """The one that matters least within components becomes shifts and noise."""
        old = fitted.estimate
        root = np.linalg.cholesky(np.tensordot(old.weights, old.spreads, 1))
        whitened = old.loadings @ root
        axes = np.linalg.eigh((whitened.T / (old.weights @ old.variances)) @ whitened)[1]
        turn, loadings = axes.T @ np.linalg.inv(root), whitened @ axes
        centres, spreads = old.centres @ turn.T, turn @ old.spreads @ turn.T
        noise = np.outer(spreads[:, 0, 0], loadings[:, 0] ** 2) * ~self.table.flags
        return old._replace(
            loadings=loadings[:, 1:],
            shifts=old.shifts + np.outer(centres[:, 0], loadings[:, 0]),
            variances=old.variances + noise,
            centres=centres[:, 1:],
            spreads=spreads[:, 1:, 1:],
            included=old.included | old.loaded,
        )

    def _tried(self, start: FactorEstimate, rival: Fitted) -> Fitted:
        """The better of the two. A start that is still far behind after a few steps is given up."""
        trial = self._fit(start, _TRIAL_STEPS)
        if trial.evidence > rival.evidence - 20 * self._tolerance:
            trial = max(trial, self._fit(trial.estimate), key=_evidence)
        return max(rival, trial, key=_evidence)

    def tuned(self, fitted: Fitted, add: bool) -> Fitted:
        start, most = fitted, min(MOST_FACTORS, self.table.d - 1)
        while add and fitted.estimate.factors < most:
            if (better := self._tried(self._with_factors(fitted), fitted)) is fitted:
                break
            fitted = better
        while fitted.estimate.factors and (fitted is start or fitted.estimate.size == 1 or not add):
            if (better := self._tried(self._without_a_factor(fitted), fitted)) is fitted:
                break
            start = fitted = better
        return fitted

    def _from(self, parent: Fitted, forced: np.ndarray) -> Fitted:
        """A short fit from these probabilities, each component starting as its rows' commonest."""
        forced = forced[forced.sum(axis=1) >= 1].astype(np.float32)
        start = parent.estimate.take((forced @ parent.probabilities.T).argmax(axis=1))
        if not start.included.any():  # no lean either way on how many features differ
            start = start._replace(included=np.arange(self.table.d) % 2 == 0)
        return self._fit(start, _TRIAL_STEPS, forced)

    def _each_from(self, parent: Fitted, starts: list[np.ndarray]) -> list[Fitted]:
        return side_by_side(partial(self._from, parent), starts, self._size * 1e-7)

    def _splits(self, parent: Fitted, count: int) -> list[np.ndarray]:
        """Probabilities with `count` components cut in two: the likeliest way, and the next."""
        labels = parent.probabilities.argmax(axis=0)
        parts = parent.scores, parent.errors(), self.measurements

        def of_component(k: int) -> list[tuple[float, int, np.ndarray, np.ndarray]]:
            if len(rows := np.flatnonzero(labels == k)) < 2 * directions.LEAST_SIDE:
                return []
            along = directions.projections(*(each[:, rows] for each in parts))
            found = zip(along, *directions.best_cuts(along), strict=True)
            return [(gain, k, rows, cells > cut) for cells, cut, gain in found]

        found = side_by_side(of_component, range(parent.estimate.size), self._size * 1e-8)
        cuts = sorted((cut for cuts in found for cut in cuts), key=lambda cut: -cut[0])
        options, used = [], list[tuple[int, np.ndarray]]()
        for _ in range(2):
            forced, done = list(parent.probabilities), set[int]()
            for _, k, rows, side in cuts:
                repeats = any(
                    k == at and abs(np.mean(side == other) - 0.5) > 0.35 for at, other in used
                )
                if len(done) < count and k not in done and not repeats:
                    done.add(k)
                    used.append((k, side))
                    leaving = np.zeros_like(forced[k])
                    leaving[rows[side]] = forced[k][rows[side]]
                    forced[k] = forced[k] - leaving
                    forced.append(leaving)
            options += [np.array(forced)] if done else []
        return options

    def _k_means(self, size: int) -> np.ndarray:
        rng = np.random.default_rng(size)
        tries = (k_means(self._points, size, rng) == np.arange(size)[:, None] for _ in range(3))
        return max(tries, key=self._between)

    def _between(self, members: np.ndarray) -> float:
        """The table's sum of squares between groups, from the rows' (groups, n) shares in them."""
        sums = members.astype(np.float32) @ self._points
        return float(np.sum(np.square(sums).sum(axis=1) / np.maximum(members.sum(axis=1), 1)))

    def explained(self, fitted: Fitted, clusters: Clusters) -> float:
        return self._between(
            np.array([fitted.probabilities[each].sum(axis=0) for each in clusters])
        )

    def step_up(self, parent: Fitted, size: int) -> Fitted:
        starts = [
            *self._splits(parent, size - parent.estimate.size),
            self._k_means(size),
        ]
        trials = self._each_from(parent, starts)
        best = max(trials, key=lambda trial: (trial.estimate.size == size, trial.merit))
        best = max(best, self._fit(best.estimate), key=_evidence)
        return self.tuned(best, add=False)

    def step_down(self, parent: Fitted, rivals: dict[int, Fitted]) -> Fitted:
        """Merge the pair that shares most rows, or else the nearest. The fit is finished only if it
        comes near its rival of that size."""
        shares, old = parent.probabilities, parent.estimate
        cosines = shares @ shares.T
        cosines /= np.sqrt(np.outer(cosines.diagonal(), cosines.diagonal()))
        means, variances = old.means(), old.total_variances()
        distances = np.sum((means[:, None] - means) ** 2 / (variances[:, None] + variances), axis=2)
        sizes = old.weights[:, None] * old.weights / (old.weights[:, None] + old.weights)
        below, starts = np.tril_indices(old.size, -1), []
        for at in {cosines[below].argmax(), (distances * sizes)[below].argmin()}:
            drop, keep = below[0][at], below[1][at]
            forced = shares.copy()
            forced[keep] += forced[drop]
            starts.append(np.delete(forced, drop, axis=0))
        best = max(self._each_from(parent, starts), key=lambda trial: trial.merit)
        rival = rivals.get(best.estimate.size)
        if rival is None or best.merit > rival.merit - 20 * self._tolerance:
            best = max(best, self._fit(best.estimate), key=_evidence)
            if rival is None or best.evidence > rival.evidence + 5 * self._tolerance:
                best = self.tuned(best, add=best.estimate.size == 1)
        return best

    def leap(self, size: int, bar: float) -> Fitted | None:
        """A fresh start from many components and straight margins, if its evidence passes the bar.
        Where groups lie on a grid, a bent margin stands in for many, and no single split gains."""
        start = self.independent.estimate._replace(scale=self.table.straightened())
        trial = self._from(self.independent._replace(estimate=start), self._k_means(size))
        return self._fit(trial.estimate) if trial.evidence > bar else None

    def strata(self, size: int) -> Fitted:
        """Components with no factors, which therefore slice the table along its main axes."""
        forced = self._k_means(size)
        trial = self._from(self.independent, forced)
        best = max(
            trial, self._fit(trial.estimate), key=lambda each: (each.estimate.size, each.merit)
        )
        # Every feature may differ, although none may have earned that.
        return best._replace(estimate=best.estimate._replace(included=np.ones(self.table.d, bool)))


def _evidence(fitted: Fitted) -> float:
    return fitted.evidence
