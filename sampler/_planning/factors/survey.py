"""The search for the default model: how many clusters a table holds, and of what components."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sampler._model.encoding import Encoding, as_modelled
from sampler._model.features import encode_cells, groups
from sampler._planning.factors.columns import starting_encodings
from sampler._planning.factors.estimate import FactorEstimate
from sampler._planning.factors.fitting import Fitted, as_it_is, fit, settled
from sampler._planning.factors.joining import Clusters, join
from sampler._planning.factors.ladder import Ladder
from sampler._planning.factors.rare import find_rare
from sampler._planning.factors.table import LatentTable
from sampler._planning.sample import subset, thinned
from sampler.contract import MAX_COMPONENTS, MOST_CHOSEN_COMPONENTS, Check, Column

PILOT_ROWS = 2000
_FINISHING_ROWS, _FINISHING_STEPS, _FINISHED = 10_000, 90, 0.3
_WEIGHING_STEPS = 3


class Solution(NamedTuple):
    encodings: list[Encoding]  # with the estimate's margins
    estimate: FactorEstimate
    clusters: Clusters
    rows: np.ndarray
    labels: np.ndarray  # those rows' components


class Survey:
    """The search on one table. `rows` are its pilot rows, and `hashes` are all rows'."""

    def __init__(
        self,
        columns: Sequence[Column],
        rows: np.ndarray,
        hashes: np.ndarray,
        left_out: set[str],
        check: Check,
    ) -> None:
        self.rows, self._hashes, self._check = rows, hashes, check
        self.encodings = starting_encodings(columns, subset(columns, rows), left_out)
        self._columns = as_modelled(self.encodings, columns)
        blocks = groups([encoding for encoding in self.encodings if encoding.margins])
        self._features = blocks[0].features if blocks else []
        owners = np.unique([each.encoding.name for each in self._features], return_inverse=True)[1]
        self.ladder = Ladder(self._table(rows), owners, check) if self._features else None

    def _table(self, rows: np.ndarray) -> LatentTable:
        values = {column.name: column.values for column in self._columns}
        margins = [feature.margin for feature in self._features if feature.margin]
        numbers = [each.numbers(values[each.name][rows]) for _, each, _ in self._features]
        return LatentTable(margins, numbers)

    def _finished(self, fitted: Fitted, clusters: Clusters) -> Solution:
        """Refitted to more of a long table. Chains that start far from its own mode would spend
        hundreds of iterations on the way there."""
        if len(clusters) > 1 and len(self._columns[0].values) > len(self.rows):
            rows = thinned(self._hashes, _FINISHING_ROWS)
            self._check()
            finished = fit(table := self._table(rows), fitted.estimate, _FINISHING_STEPS, _FINISHED)
            finished = settled(table, finished, self._check)
            if finished.estimate.size == fitted.estimate.size:
                return self._solution(finished, clusters, rows)
        return self._solution(fitted, clusters, self.rows)

    def _solution(self, fitted: Fitted, clusters: Clusters, rows: np.ndarray) -> Solution:
        assert self.ladder is not None
        thresholds, margins = (
            self.ladder.table.thresholds(fitted.estimate.scale).tolist(),
            dict[str, tuple](),
        )
        for (_, encoding, margin), learned in zip(self._features, thresholds, strict=True):
            assert margin is not None
            margin = margin.model_copy(update={"thresholds": tuple(learned[: len(margin.knots)])})
            margins[encoding.name] = (*margins.get(encoding.name, ()), margin)
        encodings = [
            each.model_copy(update={"margins": margins.get(each.name, ())})
            for each in self.encodings
        ]
        labels = fitted.probabilities.argmax(axis=0)
        return Solution(encodings, fitted.estimate, clusters, rows, labels)

    def _with_rare_groups(self, found: Solution, most: int) -> Solution:
        assert self.ladder is not None
        n_rows, size = len(self._columns[0].values), found.estimate.size
        if n_rows <= PILOT_ROWS or most < 1:
            return found
        blocks = groups([encoding for encoding in found.encodings if encoding.margins])

        def cells(rows: np.ndarray | slice) -> np.ndarray:
            return encode_cells(blocks, subset(self._columns, rows))

        points = self.ladder.table.n_points
        estimate, rare = find_rare(found.estimate, cells, n_rows, points, most, self._check)
        if not rare:
            return found
        clusters = [*found.clusters, *([size + at] for at in range(len(rare)))]
        return self._refitted(estimate, clusters, np.unique(np.concatenate(rare)))

    def _refitted(self, estimate: FactorEstimate, clusters: Clusters, rare: np.ndarray) -> Solution:
        """A rare group's component was fitted with all else held still, which can leave it far
        from the mode. Chains would then find their way there one by one, and disagree meanwhile."""
        n_rows, sample = len(self._hashes), thinned(self._hashes, _FINISHING_ROWS)
        is_rare = np.zeros(n_rows, bool)
        is_rare[rare] = True
        rows = np.concatenate([sample[~is_rare[sample]], rare[np.argsort(self._hashes[rare])]])
        table = self._table(rows)
        fitted = settled(table, as_it_is(table, estimate), self._check)
        # The rare rows are all here, while each of the others stands for several.
        counts = np.where(is_rare[rows], 1.0, (n_rows - len(rare)) / (len(rows) - len(rare)))
        for _ in range(_WEIGHING_STEPS):
            sizes = fitted.probabilities @ counts + 1e-3
            fitted = as_it_is(table, fitted.estimate._replace(weights=sizes / sizes.sum()))
        return self._solution(fitted, clusters, rows)

    def natural(self) -> Solution | None:
        """The clusters that the table holds; None if no column varies."""
        if self.ladder is None:
            return None
        self.ladder.climb(1, MOST_CHOSEN_COMPONENTS)
        clusters = self.ladder.clusters(best := self.ladder.best())
        if self.ladder.is_one_population():
            clusters = [list(range(best.estimate.size))]
        found = self._finished(best, clusters)
        return self._with_rare_groups(found, min(5, MAX_COMPONENTS - best.estimate.size))

    def followed(self) -> str | None:
        """The name of the column that `Ladder.followed` gives."""
        at = self.ladder.followed() if self.ladder else None
        return None if at is None else self._features[at].encoding.name

    def holds_groups(self) -> bool:
        """Whether `natural` would find several clusters, with no more search than it takes."""
        if self.ladder is None:
            return False
        for _ in self.ladder.ascend(1, MOST_CHOSEN_COMPONENTS):
            if not self.ladder.is_one_population(margin=2):
                return True
        found = self.natural()
        return found is not None and len(found.clusters) > 1

    def with_counts(
        self, natural: Solution, clusters: int | None, components: int | None
    ) -> Solution:
        """The best model with these numbers, or as near as the rows allow."""
        assert self.ladder is not None
        ladder, n_rows, count = self.ladder, len(self.rows), clusters or components or 1
        if len(natural.clusters) == count and components in (None, natural.estimate.size):
            return natural
        if count == 1 == (components or 1):
            return self._solution(ladder.steps.independent, [[0]], self.rows)
        ladder.climb(count, max(count, MOST_CHOSEN_COMPONENTS))
        scores, size = ladder.scores(), components or count
        if len(natural.clusters) == 1:  # one population has no boundaries to find
            fitted = ladder.steps.strata(size)
            return self._solution(fitted, join(fitted.estimate, n_rows, count), self.rows)
        ranked = [ladder.rungs[k] for k in sorted(scores, key=scores.__getitem__, reverse=True)]
        exact = [each for each in ranked if len(ladder.clusters(each)) == count][:1]
        options = [(each, ladder.clusters(each)) for each in exact]
        if len(ladder.clusters(ranked[0])) > count:
            ways = (join(ranked[0].estimate, n_rows, count, by_size=each) for each in (False, True))
            options += [(ranked[0], way) for way in ways]
        options = [each for each in options if components in (None, each[0].estimate.size)]
        if not options or not exact:
            fitted = ladder.rung(size)
            options.append((fitted, join(fitted.estimate, n_rows, count)))
        return self._finished(*max(options, key=lambda option: ladder.steps.explained(*option)))
