"""Numba pipelines that compile a kernel and all that it calls as one program.

Numba optimises each function and makes machine code for it, together with its callees, so a call
tree ten deep is compiled ten times over. It also keeps each callee visible, which forbids dropping
the hundreds of unused arguments that tuples of arrays unfold into. This leans on Numba's
internals, so `jit` uses it only where `probe` passes. Without it kernels give the same posterior,
and take longer to compile and to run.

Whatever calls a `LinkOnly` function from Python must be a `WholeProgram`. Under Numba's own
pipeline the linker may bind the call to a kernel's private copy, which has lost those arguments.
"""

import gc
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:  # each run builds a whole pass manager
                manager, builder = self._codegen._function_pass_manager(opt=1)
                manager.run(function, builder)


class _Unoptimised(_Library):
    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.callees: dict[Any, None] = {}

    def add_linking_library(self, library: Any) -> None:
        """Only the kernel links, or each callee would be copied and checked again at each depth."""
        self.callees[library] = None

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        module = self._get_module_for_linking()
        # Numba still writes to the function's environment pointer, so that much must exist.
        names = [each.name for each in module.global_variables if "NumbaEnv" in each.name]
        stub = "\n".join(f'@"{name}" = common global ptr null' for name in names)
        self._final_module = llvm.parse_assembly(stub)
        super()._finalize_final_module()


class _Sealed(_Library):
    def finalize(self) -> None:
        """The linker drops a function that nothing calls yet, so callers must go first."""
        ordered: dict[Any, None] = {}

        def visit(library: Any) -> None:
            if library not in ordered:
                for callee in getattr(library, "callees", ()):
                    visit(callee)
                ordered[library] = None

        for library in self._linking_libraries:
            visit(library)
        self._linking_libraries: list[Any] = []
        for library in reversed(ordered):
            self.add_linking_library(library)
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = "internal"
        # The hot loops are vectorised by hand and short. Unrolling them costs the compiler more
        # than all else that it does, and gains nothing.
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_unrolling = tuning.loop_interleaving = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class LinkOnly(Compiler):
    """For a callee: it stays an LLVM module until a kernel links it in."""

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _Unoptimised(target.codegen(), "callee"), *rest)


class WholeProgram(Compiler):
    """For a kernel: its callees become private to it."""

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = _Sealed(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)

    def compile_extra(self, function: Any) -> Any:
        """The compiler keeps most of what it makes, so looking for garbage often is a waste."""
        thresholds = gc.get_threshold()
        gc.set_threshold(200_000, 100, 100)
        try:
            return super().compile_extra(function)
        finally:
            gc.set_threshold(*thresholds)


class QuickCache(FunctionCache):
    def load_overload(self, signature: Any, target: Any) -> Any:
        """Numba would first import all that its compiler knows, which takes three times as long as
        loading every kernel. Machine code needs only the runtime."""
        rtsys.initialize(target)
        return self._load_overload(signature, target)


def probe() -> None:
    """Raise, or crash, unless these pipelines override what they mean to and compile rightly."""
    for library in (_Library, _Unoptimised, _Sealed):
        for name in vars(library):
            if not name.startswith("__") and name != "_abc_impl":
                getattr(JITCodeLibrary, name)

    @numba.njit(pipeline_class=LinkOnly, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
    def callee(pair: tuple[np.ndarray, np.ndarray], rng: np.random.Generator) -> float:
        return pair[1][2] + rng.random()

    @numba.njit(pipeline_class=WholeProgram)
    def caller(values: np.ndarray, rng: np.random.Generator) -> float:
        return callee((values, 2 * values), rng)

    if caller(np.arange(3.0), np.random.default_rng(0)) != 4 + np.random.default_rng(0).random():
        raise RuntimeError("The pipelines gave a wrong answer.")
