"""Having every kernel ready before it is needed."""

import subprocess
import sys
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path

import numpy as np
from filelock import FileLock

from sampler._chain.gibbs import log_joints
from sampler._chain.membership import evaluate
from sampler._chain.plan import Plan
from sampler._cores import usable_cores
from sampler._model.encoding import Reshaping
from sampler._model.features import fit_encoding
from sampler._model.state import new_parameters, new_workspace
from sampler._planning.pilot import Pilot
from sampler._planning.planner import make_plan
from sampler._simd.jit import cache_folder
from sampler._summary.convergence import mixing
from sampler._summary.intervals import FromAllocations, intervals
from sampler._summary.losses import LOSSES, minimise
from sampler._summary.partitions import majority, similarity
from sampler.contract import ModelSpec, SamplerSpec, as_columns, keep_going
from sampler.engine.running import prepare, run

_COLUMNS = as_columns(np.arange(16.0) + 100 * (np.arange(16) % 2))
_SAMPLER = SamplerSpec(seed=0, chains=1, iterations=10)
_IN_ANOTHER_PROCESS = f"from {__name__} import _meanwhile; _meanwhile()"


def _search() -> Plan:
    return make_plan(_COLUMNS, ModelSpec(clusters=2), _SAMPLER)


def _meanwhile() -> None:
    """Compile every kernel but the chains' loop."""
    workload = prepare(_COLUMNS, _search())
    labels, values = np.zeros((2, 8), np.uint8), np.arange(8.0).reshape(1, 1, 8)
    minimise(LOSSES["vi"], labels, 8, [majority(labels, labels)], np.arange(8), keep_going)
    similarity(labels, labels)
    intervals(values[0])
    tallies = FromAllocations(labels[0], labels, labels, 1, False)
    tallies.of_levels(labels[0], 1)
    tallies.of_numbers(values[0] > 0, values[0], drawn=True)
    mixing(values)
    mixture, work = workload.mixture, new_workspace(workload.mixture, 2)
    evaluate(mixture, new_parameters(mixture, 2), workload.sweep.tiles, work)
    log_joints(mixture, np.zeros((0, 2, mixture.n_statistics)), work.scratch)


def _compile_chains() -> None:
    with ExitStack() as waiting:
        if usable_cores() > 1 and not getattr(sys, "frozen", False):
            command, quiet = [sys.executable, "-c", _IN_ANOTHER_PROCESS], subprocess.DEVNULL
            with suppress(OSError):
                folder = Path(__file__).parents[2]
                waiting.enter_context(subprocess.Popen(command, stderr=quiet, cwd=folder))
        model = ModelSpec(components=2, covariance="diagonal", prior="empirical_bayes")
        # Straight to the loop, as planning would first compile some of the other's kernels too.
        encodings = [fit_encoding(_COLUMNS[0], Reshaping(), True)]
        Pilot(encodings, _COLUMNS, 0, keep_going).search(model).best(2)


def is_compiled() -> bool:
    return (cache_folder() / "compiled").exists()


def compile_kernels() -> None:
    """Compile the kernels, or load those of a default run. One caller compiles for all.

    No kernel is specialised to a model or a method, so a small search and run reach them all. A
    second process compiles the smaller ones meanwhile, and if it fails they are compiled here.
    """
    with FileLock(cache_folder() / "compiling.lock"):
        if not is_compiled():
            _compile_chains()
        run(_COLUMNS, [], _search())
        (cache_folder() / "compiled").touch()


def load_the_rest() -> None:
    """Import the libraries that only some jobs need, and that those would otherwise wait for."""
    import_module("scipy.optimize")
    import_module("scipy.sparse.csgraph")
