"""The best factor model found for each number of components, and the choice among them."""

from collections.abc import Iterator

import numpy as np

from sampler._planning.factors import directions
from sampler._planning.factors.fitting import Fitted
from sampler._planning.factors.joining import (
    DEEP_DIP,
    MUCH_OF_A_COLUMN,
    Clusters,
    dips,
    explained_shares,
    join,
    join_gaussians,
    only_patches,
)
from sampler._planning.factors.steps import Steps
from sampler._planning.factors.table import LatentTable
from sampler.contract import Check

_PATIENCE = 2  # rungs that gain nothing
# A component must gain this much, and more for each row and for each feature in use: no real table
# is quite a mixture of this family, and the evidence of a patch for the misfit grows with both.
CHARGE, CHARGE_PER_ROW, CHARGE_PER_FEATURE = 6.0, 0.008, 0.08
_FADING = 0.03  # of all that the components gain: a climb gaining less for each is only patching
_FEW = 6  # components; a ladder no taller has not shown that it goes on for ever
_VALLEY_CHARGE = 2.0  # for a second component behind a deep valley
SHARE_OF_MEAN = 0.3  # see `Ladder.scores`
WELL_APART = 1.5  # times the least distance between two clusters


class Ladder:
    """`owners` numbers the column of each feature."""

    def __init__(self, table: LatentTable, owners: np.ndarray, check: Check) -> None:
        self._owners = owners
        self.table, self.steps, self.rungs = table, Steps(table, check), dict[int, Fitted]()
        self._joined: dict[tuple[int, float, float], Clusters] = {}
        self._merged: dict[int, Fitted] = {}
        self._top, self._misses, self._leapt = 1, 0, False
        self._offer(self.steps.tuned(self.steps.independent, add=True))

    def _offer(self, fitted: Fitted) -> None:
        rival = self.rungs.get(fitted.estimate.size)
        if rival is None or fitted.merit > rival.merit:
            self.rungs[fitted.estimate.size] = fitted

    def scores(self) -> dict[int, float]:
        """Each rung's evidence less a charge for each component.

        The main groups gain most, and after them ever finer patches gain ever less. So a component
        that makes no cluster standing well apart must gain a share of the mean gain of all.
        """
        base = {size: each.evidence - self._charge() * size for size, each in self.rungs.items()}
        leader, top = max(base, key=base.__getitem__), max(self.rungs)
        charge = max(self._charge(), _FADING * self._gain() * (leader > top * 2 / 3 > _FEW))
        while True:
            scores = {size: each.evidence - charge * size for size, each in self.rungs.items()}
            leader = max(scores, key=scores.__getitem__)
            wanted = self._share_of_mean(leader)
            if wanted <= charge or self._stands_apart(self.rungs[leader]):
                if leader == 1 and 2 in scores and self._has_deep_valley(self.rungs[2]):
                    scores[2] += charge - _VALLEY_CHARGE  # the rest is meant for patches
                return scores
            # The least charge at which a lower rung leads, if that is no more than is wanted.
            ties = [(scores[leader] - scores[k]) / (leader - k) for k in scores if k < leader]
            charge = min(wanted, charge + min(ties) + 1e-6)

    def _has_deep_valley(self, pair: Fitted) -> bool:
        """Whether one parts these two components, and lies mainly in a measurement. A margin can
        bend to fit that, so a short table's second component gains little."""
        apart = [[0], [1]]
        measured = explained_shares(pair.estimate, apart).argmax() < self.table.n_points
        deep = dips(pair.estimate, apart).min() < DEEP_DIP
        return bool(measured and deep and len(self.clusters(pair)) == 2)

    def _share_of_mean(self, size: int) -> float:
        gain = self.rungs[size].evidence - self.rungs[1].evidence
        return SHARE_OF_MEAN * gain / max(size - 1, 1)

    def _stands_apart(self, fitted: Fitted) -> bool:
        """Whether the rung has more clusters than any below it, and they are all well apart."""
        count = len(self.clusters(fitted))
        below = [
            len(self.clusters(each)) for k, each in self.rungs.items() if k < fitted.estimate.size
        ]
        return count > max(below, default=0) and len(self.clusters(fitted, WELL_APART)) == count

    def _gain(self) -> float:
        return max(each.evidence for each in self.rungs.values()) - self.rungs[1].evidence

    def _charge(self) -> float:
        in_use = self.rungs[1].estimate.loaded.sum()
        return CHARGE + CHARGE_PER_ROW * self.table.n_rows + CHARGE_PER_FEATURE * in_use

    def best(self) -> Fitted:
        scores = self.scores()
        return self.rungs[max(scores, key=scores.__getitem__)]

    def followed(self, margin: float = 1.0) -> int | None:
        """The flag or score, if any, that the best fit's clusters mostly follow. Any such column
        splits a table, as sex does with the labs that it shifts, so they must stand without it."""
        shares = explained_shares(self.best().estimate, self.clusters(self.best(), margin))
        leader = int(shares.argmax())
        return (
            leader if leader >= self.table.n_points and shares[leader] > MUCH_OF_A_COLUMN else None
        )

    def is_one_population(self, margin: float = 1.0) -> bool:
        """Flags and scores show no valley: one between their latent values is only assumed. So
        clusters that differ most in such a column must earn one more component's charge."""
        clusters, estimate = self.clusters(best := self.best(), margin), best.estimate
        assumed = bool(explained_shares(estimate, clusters).argmax() >= self.table.n_points)
        if assumed and best.evidence - self.rungs[1].evidence < self._charge() * estimate.size:
            return True
        if (leader := self.followed(margin)) is not None:
            estimate = estimate.of_features(self._owners != self._owners[leader])
        return not len(estimate.intercepts) or only_patches(estimate, clusters, assumed)

    def ascend(self, least: int, most: int) -> Iterator[None]:
        """Go up until `_PATIENCE` rungs have gained too little, but to `least` at any rate."""
        most = min(most, max(self.table.n_rows // directions.LEAST_SIDE, 1))
        while self._top < most and (self._misses < _PATIENCE or self._top < least):
            parent, size = (
                self.rungs[max(self.rungs)],
                min(self._top + max(self._top // 3, 1), most),
            )
            gain, added, self._top = self._gain(), size - self._top, size
            self._offer(self.steps.step_up(parent, size))
            enough, top = max(self._charge(), _FADING * gain), self.rungs[max(self.rungs)]
            if len(self.clusters(top, WELL_APART)) < top.estimate.size:
                enough = max(enough, self._share_of_mean(top.estimate.size))
            self._misses = 0 if self._gain() > gain + enough * added else self._misses + 1
            yield

    def climb(self, least: int, most: int) -> None:
        """Go up, and then come down. What was tried before is not tried again."""
        for _ in self.ascend(least, most):
            pass
        if not self._leapt and self.table.valleys(self.best().estimate.scale).any():
            self._leap(most)
        for size in range(max(self.rungs), 1, -1):
            if size in self.rungs and self._merged.get(size) is not self.rungs[size]:
                self._merged[size] = self.rungs[size]
                self._offer(self.steps.step_down(self.rungs[size], self.rungs))

    def _leap(self, most: int) -> None:
        n_rows = self.table.n_rows
        self._leapt, size = True, min(most, n_rows // (4 * directions.LEAST_SIDE))
        bar = self.rungs[1].evidence + self._gain() + n_rows / 4
        if size > self.best().estimate.size and (leap := self.steps.leap(size, bar)):
            self._offer(leap)

    def clusters(self, fitted: Fitted, margin: float = 1.0) -> Clusters:
        key = fitted.estimate.size, fitted.evidence, margin
        if key not in self._joined:
            self._joined[key] = self._join(fitted, margin)
        return self._joined[key]

    def _join(self, fitted: Fitted, margin: float) -> Clusters:
        estimate, p = fitted.estimate, self.table.n_points
        clusters = join(estimate, self.table.n_rows, margin=margin)
        if (estimate.included | estimate.loaded)[p:].any():  # the measurements do not tell it all
            return clusters
        telling = (estimate.included | estimate.loaded | estimate.own_variances)[:p]
        complete = (self.steps.measurements[telling] != 0).all(axis=0)
        labels = fitted.probabilities.argmax(axis=0)[complete]
        return join_gaussians(
            estimate, clusters, self.steps.measurements[telling][:, complete].T, labels
        )

    def rung(self, size: int) -> Fitted:
        """The best fit of this size. Where its components would not stay apart, strata."""
        return self.rungs.get(size) or self.steps.strata(size)
