"""Having every kernel ready before it is needed."""

import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
from filelock import FileLock

from sampler._chain.plan import Plan
from sampler._cores import usable_cores
from sampler._planning.planner import make_plan
from sampler._simd.jit import cache_folder
from sampler.contract import ModelSpec, SamplerSpec, as_columns
from sampler.engine.running import run

_COLUMNS = as_columns(np.arange(16.0) + 100 * (np.arange(16) % 2))
_SAMPLER = SamplerSpec(seed=0, chains=1, iterations=10)
_IN_ANOTHER_PROCESS = f"from {__name__} import _search; _search()"


def _search() -> Plan:
    return make_plan(_COLUMNS, ModelSpec(clusters=2), _SAMPLER)


def is_compiled() -> bool:
    return (cache_folder() / "compiled").exists()


def compile_kernels() -> None:
    """Load every kernel from the disk cache, or compile it. One caller compiles for all.

    No kernel is specialised to a model or a method, so two small runs reach them all. A second
    process compiles the search's kernels meanwhile, and if it fails they are compiled here.
    """
    with FileLock(cache_folder() / "compiling.lock"):
        with ExitStack() as waiting:
            if not is_compiled() and usable_cores() > 1 and not getattr(sys, "frozen", False):
                command, quiet = [sys.executable, "-c", _IN_ANOTHER_PROCESS], subprocess.DEVNULL
                with suppress(OSError):
                    folder = Path(__file__).parents[2]
                    waiting.enter_context(subprocess.Popen(command, stderr=quiet, cwd=folder))
            model = ModelSpec(components=2, covariance="diagonal", prior="empirical_bayes")
            run(_COLUMNS, [], make_plan(_COLUMNS, model, _SAMPLER).replace(holds_groups=True))
        run(_COLUMNS, [], _search())
        (cache_folder() / "compiled").touch()
