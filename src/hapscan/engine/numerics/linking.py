"""Compiling a function only as far as its callers need it.

Numba optimises each function and makes machine code of it, and does both again inside every function above it
in a chain of calls. That was half the time of compiling. Here a callee, numba's own included, is only
translated, and each kernel that Python calls is optimised once, with all that it calls.
"""

from graphlib import TopologicalSorter
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

# The classes below rest on numba's private methods. With another version it compiles in its own way.
IS_KNOWN_NUMBA = numba.version_info.short == (0, 68)
_ARRAY_FUNCTIONS = "_ZN5numba2np8arrayobj"  # How the symbols of np.empty and its like start.


class _Whole(JITCodeLibrary):
    """Code that is optimised once, when its callees have been linked in."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _link_callees(self) -> None:
        """Each once, and after all its callers, since only what is already wanted is taken from it."""
        callees, waiting = dict[Any, list[Any]](), list(self._linking_libraries)
        while waiting:
            if (library := waiting.pop()) not in callees:
                callees[library] = library._linking_libraries if isinstance(library, _Part) else []
                waiting += callees[library]
        for library in reversed(list(TopologicalSorter(callees).static_order())):
            code = library._final_module if isinstance(library, _Part) else library._get_module_for_linking()
            self._final_module.link_in(code, preserve=True)
            self._reload_init.update(library._reload_init)
        self._linking_libraries: list[Any] = []

    def finalize(self) -> None:
        self._link_callees()
        super().finalize()

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)

    def serialize_using_object_code(self) -> tuple[str, str, tuple[bytes, bytes]]:
        """Nothing links to a kernel, so its entry points' names are saved in place of its whole source."""
        names = [one.name for one in self.get_defined_functions() if one.linkage == llvm.Linkage.external]
        entries = "\n".join(f'define void @"{name}"() {{ ret void }}' for name in names)
        return self.name, "object", (self._get_compiled_object(), llvm.parse_assembly(entries).as_bitcode())


class _Part(_Whole):
    """Code that is only ever linked into its callers."""

    def finalize(self) -> None:
        for function in self.get_defined_functions():
            if function.linkage == llvm.Linkage.external:
                function.linkage = llvm.Linkage.linkonce_odr
            # A caller's loops are faster if it can see that an array is new, and so overlaps no other.
            if function.name.startswith(_ARRAY_FUNCTIONS):
                function.add_function_attribute("alwaysinline")
        self._finalized = True
        self._codegen: Any = SimpleNamespace(set_env=lambda *_: None)  # It has no address for an environment.

    def _get_module_for_linking(self) -> Any:
        """For a caller that numba compiles in its own way, such as a user's."""
        self._link_callees()
        return self._final_module

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _CallersFlags(Flags):
    """Numba compiles its own functions anew for each caller whose flags differ, and is slow to compare them.

    Of the flags that a callee inherits, only these differ between kernels.
    """

    def _inherited(self) -> tuple[Any, Any]:
        return self.nrt, self.forceinline

    def __hash__(self) -> int:
        return hash(self._inherited())

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, _CallersFlags) and self._inherited() == other._inherited()


class KernelCompiler(Compiler):
    """For a function that Python calls."""

    library: type[JITCodeLibrary] = _Whole

    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.flags = _CallersFlags(self.state.flags)
        self.state.library = self.library(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        usual, codegen._library_class = codegen._library_class, _Part
        try:
            return super().compile_extra(function)
        finally:
            codegen._library_class = usual


class CalleeCompiler(KernelCompiler):
    """For one that only compiled functions call."""

    library = _Part


def start_runtime() -> None:
    """All that a process needs to load kernels."""
    rtsys.initialize(cpu_target.target_context)


class _SavedKernel(CompileResultCacheImpl):
    def reduce(self, compiled: Any) -> tuple[Any, ...]:
        """Without its callees' environments, which they do not use, and which would import their modules."""
        *needed, _environments = super().reduce(compiled)
        return *needed, ()


class KernelCache(FunctionCache):
    """Numba's own imports all its compiler before it loads anything."""

    _impl_class = _SavedKernel

    def load_overload(self, signature: Any, context: Any) -> Any:
        start_runtime()
        return self._load_overload(signature, context)
