"""Whole jobs with no spec on real tables, through a warm service, beside a search by BIC.

    python -m benchmarks.real_jobs FOLDER [NAME ...] [--seeds 3]

It runs the panel's tables of 400 rows or more, and any others of the folder that have no label.
The peer is scikit-learn over K = 1 to 9 and four covariances, with one start each, on one thread.
The two take turns, once for each seed, and a table's figures are the medians.
"""

import argparse
import json
import time
import warnings
from pathlib import Path

import httpx
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.labelled import entries, modelled, numeric, search_by_bic
from benchmarks.measuring import seconds
from benchmarks.scale.stacks import running, wait_for

_LEAST_ROWS = 400


def _job(client: httpx.Client, path: Path, spec: dict) -> tuple[float, bool]:
    """The seconds from the upload to the allocations in hand, and whether it converged."""
    form, started = {"spec": json.dumps(spec)}, time.perf_counter()
    reply = client.post("/v1/jobs", files={"file": path.read_bytes()}, data=form)
    wait_for(client, job := reply.raise_for_status().json()["id"])
    client.get(f"/v1/jobs/{job}/allocations").raise_for_status()
    taken = time.perf_counter() - started
    return taken, client.get(f"/v1/jobs/{job}/diagnostics").json()["converged"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="only these tables, in the panel or not")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # the peer's convergence warnings
    specs = {
        Path(entry["file"]).stem: {
            "id_column": entry["id_column"],
            "ignore": [entry["label"], *entry["ignore"]],
        }
        for entry in entries(arguments.folder)
    }
    print("| table | digmix | scikit-learn | ratio | converged |\n|---|---|---|---|---|")
    ratios, converged = [], []
    with running("sqlite") as stack:
        for name in arguments.names or sorted(path.stem for path in arguments.folder.glob("*.csv")):
            path, spec = arguments.folder / f"{name}.csv", specs.get(name, {})
            rows = numeric(modelled(path, **spec))
            if len(rows) < _LEAST_ROWS:
                continue
            turns = []
            for seed in range(1, arguments.seeds + 1):
                ours, done = _job(stack.client, path, spec | {"sampler": {"seed": seed}})
                with threadpool_limits(1):
                    peer = seconds(search_by_bic, rows)
                turns.append((ours, peer, ours / peer))
                converged.append(done)
            ours, peer, ratio = np.median(turns, axis=0)
            ratios.append(ratio)
            share = f"{sum(converged[-len(turns) :])} of {len(turns)}"
            print(f"| {name} | {ours:.1f} s | {peer:.1f} s | {ratio:.1f} | {share} |", flush=True)
    mean = np.exp(np.mean(np.log(ratios)))
    print(
        f"Geometric mean {mean:.1f}, most {max(ratios):.1f}; "
        f"{sum(converged)} of {len(converged)} converged."
    )


if __name__ == "__main__":
    main()
