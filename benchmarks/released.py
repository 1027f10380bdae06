"""This checkout beside an install of release 0.1.0. The two take turns.

git worktree add ../digmix-0.1.0 a35181d && make -C ../digmix-0.1.0 install
python -m benchmarks.released ../digmix-0.1.0/.venv [compiling] [samplers] [command] [jobs]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks import synthetic
from benchmarks.jobs import whole_job
from benchmarks.measuring import header, report
from benchmarks.scale.stacks import running
from tests.stack import processes

TABLE = Path(__file__).parents[1] / "examples/patients.csv"
FLAGS = "--id-column patient_id --describe died_in_30_days --column-type prior_admissions=count"
FIRST_FIT = "import numpy, sampler; sampler.fit(numpy.arange(40.0) + 100 * (numpy.arange(40) % 2))"
# For each method that it reads, this prints an iteration's seconds and a checksum of the draws.
TIMER = """
import os, sys, zlib, numpy as np
from sampler import ModelSpec, SamplerSpec, fit
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # virtual cores differ in speed
rng = np.random.default_rng(1)
rows = rng.normal(size=(10_000, 20)) + rng.integers(3, size=(10_000, 1)) * 3 / 20**0.5
model = ModelSpec(components=3, covariance="diagonal", prior="empirical_bayes")
for method in map(str.strip, sys.stdin):
    length = 1200 if method in ("ssg", "auto") else 4000
    run = fit(rows, model, SamplerSpec(method=method, chains=1, seed=1, iterations=length))
    chain = run.diagnostics.chains[0]
    seconds = (chain.warmup_seconds + chain.sampling_seconds) / length
    print(seconds, zlib.crc32(run.traces["parameters"].tobytes()), flush=True)
"""

Installs = tuple[Path, Path]  # ours, and then the released one


def _variables(**more: str) -> dict[str, str]:
    unwanted = ("DIGMIX_URL", "PYTHONDONTWRITEBYTECODE", "PYTHONPATH")
    return {name: value for name, value in os.environ.items() if name not in unwanted} | more


def _seconds(*command: object, cold: bool = False) -> float:
    with tempfile.TemporaryDirectory() as folder:
        variables = _variables(DIGMIX_CACHE_DIR=folder) if cold else _variables()
        started, words = time.perf_counter(), list(map(str, command))
        subprocess.run(words, cwd=folder, env=variables, check=True, capture_output=True)
        return time.perf_counter() - started


def _compare(measure: str, rounds: list[list[float]], target: str, unit: str = "s") -> None:
    """The ratio is the median of the rounds' own, as the machine's speed drifts."""
    ours, theirs = (statistics.median(each) for each in zip(*rounds, strict=True))
    ratio = statistics.median(old / new for new, old in rounds)
    report(measure, f"{ours:.1f} {unit}", f"0.1.0: {theirs:.1f} {unit}", ratio, target)


def compiling(installs: Installs) -> None:
    def first_fit(install: Path) -> float:
        return _seconds(install / "bin/python", "-c", FIRST_FIT, cold=True)

    _compare("a first fit, with the compile", [[*map(first_fit, installs)] for _ in range(2)], "1")


def samplers(installs: Installs) -> None:
    def ask(timer: subprocess.Popen, method: str) -> list[str]:
        print(method, file=timer.stdin, flush=True)
        return timer.stdout.readline().split()

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": _variables()}
    with ExitStack() as stack:
        timers = [
            stack.enter_context(
                subprocess.Popen([each / "bin/python", "-c", TIMER], cwd=each, **pipes)
            )
            for each in installs
        ]
        for method in ("ssg", "auto", "dig", "rsg"):
            replies = [[ask(timer, method) for timer in timers] for _ in range(26)][1:]
            same = "the same" if all(new[1] == old[1] for new, old in replies) else "OTHER"
            rounds = [[float(seconds) * 1e6 for seconds, _ in pair] for pair in replies]
            _compare(f"an iteration of {method}, with {same} draws", rounds, "0.95", "µs")


def command(installs: Installs) -> None:
    rounds = [
        [
            _seconds(each / "bin/digmix", "run", TABLE, *FLAGS.split(), "--seed", seed)
            for each in installs
        ]
        for seed in range(6)
    ]
    _compare("`digmix run` on the demo table", rounds[1:], "2.5")  # the first fills the caches


def jobs(installs: Installs) -> None:
    rng = np.random.default_rng(1)
    with ExitStack() as opened:
        stacks = []
        for install in installs:
            with (
                patch.dict(os.environ, _variables(), clear=True),
                patch.object(processes, "DIGMIX", str(install / "bin/digmix")),
            ):
                stacks.append(stack := opened.enter_context(running("sqlite")))
            whole_job(
                stack, synthetic.blobs(300, 5, 3, 3.0, np.random.default_rng(0)), {}, 1
            )  # to warm it
        for name, table in (
            ("300 x 5,000 measurements", synthetic.blobs(300, 5000, 3, 0.15, rng)),
            ("1,000,000 x 60 diagnoses", synthetic.diagnoses(1_000_000, 60, 5, rng)),
        ):
            rounds = [[whole_job(stack, table, {}, 1) for stack in stacks] for _ in range(3)]
            measure = f"{name} ({' against '.join(each.outcome for each in rounds[0])})"
            _compare(measure, [[each.seconds for each in pair] for pair in rounds], "3")


def main() -> None:
    parts = {part.__name__: part for part in (compiling, samplers, command, jobs)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("released", type=Path, help="the virtual environment that holds 0.1.0")
    parser.add_argument("parts", nargs="*", default=list(parts))
    arguments = parser.parse_args()
    header()
    for name in arguments.parts:
        parts[name]((Path(sys.prefix), arguments.released.absolute()))


if __name__ == "__main__":
    main()
