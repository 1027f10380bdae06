"""Whole jobs through `digmix serve`, from the upload to the allocations in hand, on all cores.

python -m benchmarks.jobs [--longest]
"""

import argparse
import io
import json
import re
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from benchmarks import synthetic
from benchmarks.measuring import header, report, seconds
from benchmarks.scale.stacks import running, wait_for
from tests.stack.processes import Serve

DIAGONAL = {"model": {"components": 10, "covariance": "diagonal"}}


class Timed(NamedTuple):
    seconds: float
    outcome: str

    @property
    def account(self) -> str:
        return f"{self.seconds:.2f} s ({self.outcome})"


def whole_job(stack: Serve, table: synthetic.Labelled, spec: dict, repeats: int) -> Timed:
    """The median time. Each repeat has its own seed."""
    (rows, labels), file, times = table, io.BytesIO(), []
    pl.DataFrame(rows, orient="row").write_csv(file, float_precision=6)
    for seed in range(repeats):
        form = {"spec": json.dumps(spec | {"sampler": {"seed": seed}})}
        started = time.perf_counter()
        reply = stack.client.post("/v1/jobs", files={"file": ("table.csv", file)}, data=form)
        job = reply.raise_for_status().json()["id"]
        wait_for(stack.client, job)
        clusters = stack.client.get(f"/v1/jobs/{job}/allocations").json()["cluster"]
        times.append(time.perf_counter() - started)
    converged = stack.client.get(f"/v1/jobs/{job}/diagnostics").json()["converged"]
    outcome = (
        f"ARI {adjusted_rand_score(labels, clusters):.3f}, {'' if converged else 'not '}converged"
    )
    return Timed(float(np.median(times)), outcome)


def peak_gigabytes(stack: Serve) -> float:
    """The highest resident size that any of the service's processes has had. Linux only."""
    statuses = (Path(f"/proc/{each.pid}/status").read_text() for each in stack.command.family())
    return max(int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) for status in statuses) * 1024 / 1e9


def ten_starts(rows: np.ndarray) -> float:
    peers = [
        GaussianMixture(10, covariance_type="diag", n_init=10, random_state=at) for at in range(3)
    ]
    return float(np.median([seconds(each.fit, rows) for each in peers]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--longest", action="store_true", help="add 10,000,000 rows: about 12 GB")
    longest, rng = parser.parse_args().longest, np.random.default_rng(1)
    header()
    with running("sqlite") as stack:
        for sd in (1.0, 1.3):
            table = synthetic.blobs(100_000, 20, 10, sd, rng)
            medium, peer = whole_job(stack, table, DIAGONAL, 3), ten_starts(table[0])
            measure, against = f"100,000 x 20, centres at sd {sd}", f"scikit-learn {peer:.2f} s"
            report(measure, medium.account, against, medium.seconds / peer, "at most 0.5")

        earlier, before = medium, peak_gigabytes(stack)
        for n_rows in (1_000_000, 10_000_000)[: 1 + longest]:
            timed = whole_job(stack, synthetic.blobs(n_rows, 20, 10, 1.3, rng), DIAGONAL, 1)
            peak, tenth = peak_gigabytes(stack), "a tenth of the rows"
            report(f"{n_rows:,} x 20", timed.account, tenth, timed.seconds / earlier.seconds, "10")
            report("its largest process", f"{peak:.2f} GB", f"{before:.2f} GB", peak / before, "10")
            earlier, before = timed, peak


if __name__ == "__main__":
    main()
