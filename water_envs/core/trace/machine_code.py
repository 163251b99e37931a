"""Compiling LLVM's text for this computer's processor. Importing this loads LLVM."""

import ctypes
import weakref
from functools import lru_cache
from typing import Any

import llvmlite.binding as llvm

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()
_FEATURES = llvm.get_host_cpu_features()

VECTOR_LANES = 8 if _FEATURES.get("avx512f") else 4
"""The doubles in one of the processor's vectors, or in two if those are short."""
_MODULES_KEPT = 32


class MachineCode:
    """A compiled module. Its memory is freed with this object."""

    def __init__(self, text: str) -> None:
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            cpu=llvm.get_host_cpu_name(), features=_FEATURES.flatten(), opt=1, jit=True
        )
        # LLVM's shared context would keep every constant that it had ever seen.
        context = llvm.create_context()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(text, context), machine)
        weakref.finalize(self, _close_in_order, self._engine, context).atexit = False
        self._engine.finalize_object()

    def function(self, name: str, *argument_types: Any) -> Any:
        """A function of the module that returns nothing. It keeps this code alive."""
        function: Any = ctypes.CFUNCTYPE(None, *argument_types)(
            self._engine.get_function_address(name)
        )
        function.code = self
        return function


def _close_in_order(engine: Any, context: Any) -> None:
    """Python's collector might close the context first, while the engine's module is in it."""
    engine.close()
    context.close()


@lru_cache(_MODULES_KEPT)
def compiled(text: str) -> MachineCode:
    return MachineCode(text)
