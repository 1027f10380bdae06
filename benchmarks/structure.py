"""Whether the default finds groups where there are some, and only there. All tables are synthetic.

    python -m benchmarks.structure [one] [planted] [links] [wide] [rare] [--seed N] [--no-peer]

The default rules were made with the cohorts of seed 1 in view.
"""

import argparse
import warnings
from collections import Counter

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.cluster import contingency_matrix
from sklearn.model_selection import cross_val_predict
from threadpoolctl import threadpool_limits

from benchmarks import synthetic
from benchmarks.cohorts import cohorts
from benchmarks.labelled import numeric, search_by_bic
from benchmarks.linked import LINKS, linked
from benchmarks.measuring import short_fit

_SIZES = (300, 600, 1000, 3000)
_PEER_ROWS = 2000  # the peer sees at most these, which spares it time and gives it fewer slices


def one(seed: int, peer: bool) -> None:
    verdicts, peers = Counter(), 0
    for cohort in cohorts(False, seed):
        result = short_fit(cohort.columns).result
        verdicts[result.structure.verdict] += 1
        peers += peer and len(set(search_by_bic(numeric(cohort.columns)[:_PEER_ROWS]))) == 1
        if result.n_clusters > 1:
            print(f"  {cohort.name}: {result.n_clusters} clusters", flush=True)
    print(f"One population: {dict(verdicts)}." + f" scikit-learn gives one in {peers}." * peer)


def planted(seed: int, peer: bool) -> None:
    scores, sureness, right = [], [], []
    for cohort in cohorts(True, seed):
        run, rows, groups = short_fit(cohort.columns), numeric(cohort.columns), cohort.groups
        ranks = rows.argsort(axis=0, kind="stable").argsort(axis=0) / len(rows)
        inputs = np.where([len(set(each)) > 20 for each in rows.T], 3.5 * ranks, rows)
        guesses = cross_val_predict(LogisticRegression(max_iter=500), inputs, groups, cv=3)
        scores.append([adjusted_rand_score(groups, each) for each in (run.allocations(), guesses)])
        if peer:
            found = search_by_bic(rows[:_PEER_ROWS])
            scores[-1].append(adjusted_rand_score(groups[:_PEER_ROWS], found))
        print(f"  {cohort.name}: {np.round(scores[-1], 2)}", flush=True)
        if run.result.n_clusters == groups.max() + 1:
            names = linear_sum_assignment(contingency_matrix(run.allocations(), groups), True)[1]
            sureness += run.membership().max(axis=1)[:_PEER_ROWS].tolist()
            right += (names[run.allocations() - 1] == groups)[:_PEER_ROWS].tolist()
    print("Planted groups, mean ARI of digmix, a classifier and the peer:", np.mean(scores, axis=0))
    bins = np.digitize(sureness, [0.65, 0.75, 0.85, 0.95])
    for at in range(5):
        said, was = (np.mean(np.array(each)[bins == at]) for each in (sureness, right))
        print(f"  {np.sum(bins == at)} rows called {said:.1%} sure: {was:.1%} are right")


def links(seed: int, peer: bool) -> None:
    figures = []
    for link in LINKS:
        singles = [linked(link, n_rows, 1, 100 * seed + at) for at, n_rows in enumerate(_SIZES * 2)]
        groups = [linked(link, n_rows, 3, 100 * seed + at) for at, n_rows in enumerate(_SIZES)]
        scores = [
            adjusted_rand_score(each.groups, short_fit(each.columns).allocations())
            for each in groups
        ]
        ones = sum(short_fit(each.columns).result.n_clusters == 1 for each in singles)
        figures.append((ones / len(singles), np.mean(scores)))
        print(
            f"  {link}: one cluster in {ones} of {len(singles)}; planted ARI {np.mean(scores):.2f}"
        )
    print("Linked columns, share with one cluster and mean ARI:", np.mean(figures, axis=0))


def wide(seed: int, peer: bool) -> None:
    for telling, width in ((10, 260), (25, 2000)):
        scores = []
        for turn in range(3):
            rows, groups = synthetic.few_telling(
                300, telling, width, np.random.default_rng([seed, turn])
            )
            scores.append(adjusted_rand_score(groups, short_fit(rows).allocations()))
        print(f"{telling} telling columns of {width}: ARI {np.round(scores, 2)}", flush=True)


def rare(seed: int, peer: bool) -> None:
    found = 0
    for turn in range(20):
        rng = np.random.default_rng([seed, turn])
        rows, groups = synthetic.with_rare_group(250_000, int(rng.integers(40, 91)), rng)
        clusters, members = short_fit(rows).allocations(), groups == groups.max()
        own = clusters == np.bincount(clusters[members]).argmax()
        found += np.sum(own & members) > 0.9 * np.sum(own | members)
    print(f"A group of 40 to 90 rows among 250,000 is found in {found} of 20.")


def main() -> None:
    parts = {part.__name__: part for part in (one, planted, links, wide, rare)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--no-peer", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # the peers' convergence warnings
    for name in arguments.parts:
        parts[name](arguments.seed, not arguments.no_peer)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
