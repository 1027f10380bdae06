"""The kernels under a Numba that our pipelines do not fit, with bounds checks on."""

import os
import subprocess
import sys
from pathlib import Path

from sampler._simd import pipelines
from sampler._simd.jit import cache_folder

# Only one family is compiled, which keeps this to a fraction of a whole compile.
UNFIT_NUMBA = """
import numba, numpy as np, pytest
numba.__version__ = "99.0"
import subprocess
subprocess.run = lambda *arguments, **options: subprocess.CompletedProcess(arguments, 1)

from sampler._model import families
from sampler._model.families.family import mover
from sampler._simd import jit, lanes
assert jit.WHOLE_PROGRAM == {}

kernels = families.FAMILIES["diagonal"].kernels
for name in ("score", "add", "draw", "log_marginal"):
    setattr(families, name, jit.switch(name, [getattr(kernels, name)]))
families.move = jit.switch("move", [mover(kernels.add)])
families.draw_latents = families.slide = jit.inline(lambda *arguments: None)

from tests.sampler.test_exact_posterior import check_scan
check_scan("diagonal", lambda chain: chain.scan)

read = numba.njit(lambda array, offset: lanes.total(lanes.load(array, offset)))
assert read(np.ones(16), 8) == 8
with pytest.raises(IndexError):
    read(np.ones(16), 16)
"""


def test_the_probe_passes_under_the_installed_numba():
    assert pipelines.probe() is None


def test_stock_numba_gives_the_exact_posterior_and_checks_bounds():
    settings = {"DIGMIX_CHECK_BOUNDS": "1", "DIGMIX_CACHE_DIR": str(cache_folder() / "stock")}
    done = subprocess.run(
        [sys.executable, "-c", UNFIT_NUMBA],
        env=os.environ | settings,
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
