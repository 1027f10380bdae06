"""How kernels are compiled and cached.

DIGMIX_STOCK_NUMBA=1 compiles them without `pipelines`, as happens by itself when that does not fit
the installed Numba. DIGMIX_CHECK_BOUNDS=1 makes every index and vector offset raise IndexError when
it is out of range, for work on kernels.
"""

import atexit
import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

Compiled = Callable[..., Any]

CHECK_BOUNDS = os.environ.get("DIGMIX_CHECK_BOUNDS") == "1"
_TESTED_NUMBA = "0.68."
_CONSTANTS = ("state.py", "priors.py", "gaussian.py")  # that kernels freeze
_PROBE = "from sampler._simd.pipelines import probe; probe()"


def _pipelines() -> tuple[dict[str, Any], dict[str, Any]]:
    """The options that give a kernel, and then a callee, our pipelines, if those work here.

    Under a Numba that they were not tested with they are tried once, in a process that may crash.
    """
    if os.environ.get("DIGMIX_STOCK_NUMBA") == "1":
        return {}, {}
    if not numba.__version__.startswith(_TESTED_NUMBA):
        verdict = cache_folder() / "pipelines"
        if not verdict.exists():
            folder = Path(__file__).parents[2]
            tried = subprocess.run([sys.executable, "-c", _PROBE], capture_output=True, cwd=folder)
            verdict.write_text("fit" if tried.returncode == 0 else "unfit")
        if verdict.read_text() != "fit":
            return {}, {}
    try:
        from sampler._simd.pipelines import LinkOnly, WholeProgram
    except (ImportError, AttributeError):
        return {}, {}
    return {"pipeline_class": WholeProgram}, {"pipeline_class": LinkOnly}


@cache
def cache_folder() -> Path:
    """A folder named after all the source, since Numba misses edits to a callee in another file."""
    modes = CHECK_BOUNDS, os.environ.get("DIGMIX_STOCK_NUMBA") == "1"
    digest = hashlib.sha256(f"{numba.__version__} {platform.python_version()} {modes}".encode())
    package = Path(__file__).parents[1]
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if b"sampler._simd.jit" in source or path.parent.name == "_simd" or path.name in _CONSTANTS:
            digest.update(source)
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = os.environ.get("DIGMIX_CACHE_DIR") or Path(user_cache, "digmix")
    folder = Path(root, digest.hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:  # a service account may have no home, and an image may be read-only
        return _private_copy(folder)
    return folder


def _private_copy(folder: Path) -> Path:
    """A folder that Numba can write to, with whatever is compiled already."""
    private, maker = Path(tempfile.mkdtemp(prefix="digmix-kernels-")), os.getpid()
    atexit.register(lambda: shutil.rmtree(private, True) if os.getpid() == maker else None)
    with suppress(OSError):
        shutil.copytree(folder, private, dirs_exist_ok=True, copy_function=shutil.copyfile)
    for each in (private, *private.rglob("*/")):  # copytree copies the folders' modes
        each.chmod(0o700)
    return private


WHOLE_PROGRAM, _LINK_ONLY = _pipelines()
# Gaps are NaN, so the fastmath flags that assume there are none stay off.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "boundscheck": CHECK_BOUNDS,
}
# Reference counting costs more than the arithmetic of a row. Without it a function cannot
# allocate, and must not return an array.
_INNER = {**_OPTIONS, **_LINK_ONLY, "_nrt": False, "no_cpython_wrapper": True}


def kernel(function: Callable[..., Any]) -> Compiled:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        compiled = numba.njit(nogil=True, **WHOLE_PROGRAM, **_OPTIONS)(function)
        if WHOLE_PROGRAM and numba.__version__.startswith(_TESTED_NUMBA):
            from sampler._simd.pipelines import QuickCache

            compiled._cache = QuickCache(function)
        else:
            compiled.enable_caching()
        return compiled
    finally:
        numba.config.CACHE_DIR = previous


def routine(function: Callable[..., Any]) -> Compiled:
    """Compile a function that only compiled code calls."""
    return numba.njit(**_INNER)(function)


def inline(function: Callable[..., Any]) -> Compiled:
    """Like `routine`, for a function too small or too hot to pay for a call."""
    return numba.njit(forceinline=True, **_INNER)(function)


def switch(name: str, branches: Sequence[Compiled | None]) -> Compiled:
    """Compile `call(index, *arguments)`, which calls `branches[index]` with the arguments.

    A branch of None does nothing. The source is written out, as a named tuple's is, because each
    function costs the compiler as much again whether it is long or short.
    """
    distinct = list(dict.fromkeys(branch for branch in branches if branch is not None))
    arguments = ", ".join(f"a{at}" for at in range(distinct[0].py_func.__code__.co_argcount))  # type: ignore[attr-defined]
    lines = [f"def {name}_by_index(index, {arguments}):"]
    for at, branch in enumerate(distinct):
        test = " or ".join(f"index == {i}" for i, each in enumerate(branches) if each is branch)
        last = at == len(distinct) - 1 and None not in branches
        lines.append(f"    {'' if last else f'if {test}: '}return branch{at}({arguments})")
    scope: dict[str, Any] = {f"branch{at}": branch for at, branch in enumerate(distinct)}
    scope["__name__"] = __name__
    exec("\n".join(lines), scope)
    return inline(scope[f"{name}_by_index"])
