"""Default answers on real labelled tables. The label is never an input.

    python -m benchmarks.panel FOLDER

It gives the adjusted Rand index (ARI) with the number of clusters unknown and given, the agreement
with a run on shuffled rows under another seed, how a run on three quarters of the rows compares,
and how often a single class gives one cluster.
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

from benchmarks.labelled import Labelled, panel_tables
from benchmarks.measuring import short_fit
from sampler import Column, Fit, ModelSpec, SamplerSpec, fit
from sampler._planning.sample import subset

_LEAST_CLASS, _LONG = 100, 1000  # rows


def _fit(columns: list[Column], clusters: int | None = None, seed: int = 1) -> Fit:
    """With no spec, but that a long table's chains are cut short to save time."""
    if len(columns[0].values) > _LONG:
        return short_fit(columns, clusters, seed)
    return fit(columns, ModelSpec(clusters=clusters), SamplerSpec(seed=seed))


def smaller_classes(table: Labelled) -> list[str]:
    """The verdicts on the second and third largest classes, each alone."""
    sizes = np.bincount(table.labels)
    return [
        short_fit(subset(table.columns, np.flatnonzero(table.labels == k))).result.structure.verdict
        for k in np.argsort(-sizes, kind="stable")[1:3]
        if sizes[k] >= _LEAST_CLASS
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    names: tuple[str, ...] = "ARI", "ARI, number given", "same number again", "ARI between runs"
    names += "same number in a part", "one population in just one of the two"
    print(f"| table | clusters | {' | '.join(names)} | largest class |\n|{'---|' * 9}")
    figures, held_out, verdicts, smaller = [], [], [], []
    for table in panel_tables(parser.parse_args().folder):
        first, given = _fit(table.columns), _fit(table.columns, table.classes)
        order = np.random.default_rng(2).permutation(len(table.labels))
        again = _fit(subset(table.columns, order), seed=2)
        part = _fit(subset(table.columns, order[: len(order) * 3 // 4])).result.n_clusters
        held_out.append(table.held_out)
        figures.append(
            [
                adjusted_rand_score(table.labels, first.allocations()),
                adjusted_rand_score(table.labels, given.allocations()),
                first.result.n_clusters == again.result.n_clusters,
                adjusted_rand_score(first.allocations()[order], again.allocations()),
                first.result.n_clusters == part,
                (first.result.n_clusters == 1) != (part == 1),
            ]
        )
        rows, verdict = np.flatnonzero(table.labels == np.bincount(table.labels).argmax()), ""
        if len(rows) >= _LEAST_CLASS:
            verdicts.append(verdict := _fit(subset(table.columns, rows)).result.structure.verdict)
        smaller += smaller_classes(table)
        cells = " | ".join(f"{figure:.2f}" for figure in figures[-1])
        name = table.name + " (held out)" * table.held_out
        print(f"| {name} | {first.result.n_clusters} | {cells} | {verdict} |", flush=True)
    held = np.array(held_out)
    for name, chosen in (("all", held | True), ("in view", ~held), ("held out", held)):
        means = " | ".join(f"{mean:.3f}" for mean in np.mean(np.array(figures)[chosen], axis=0))
        print(f"| mean, {name} ({chosen.sum()}) | | {means} | |")
    print(f"Largest classes: {dict(Counter(verdicts))}. The next two: {dict(Counter(smaller))}.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
