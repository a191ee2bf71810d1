"""Compile LLVM text for the processor that we are running on."""

import ctypes
from functools import cache
from typing import NamedTuple

import llvmlite.binding as llvm


@cache
def host_features() -> frozenset[str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = {name for name, present in llvm.get_host_cpu_features().items() if present}
    return frozenset(features)


def register_bytes(features: frozenset[str]) -> int:
    """The width of a vector register: AVX-512, AVX, or SSE and NEON."""
    return 64 if "avx512f" in features else 32 if "avx" in features else 16


class Processor(NamedTuple):
    triple: str
    name: str
    features: str

    @classmethod
    def having(cls, features: frozenset[str]) -> "Processor":
        triple = llvm.get_default_triple()
        if features == host_features():
            return cls(triple, llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
        return cls(triple, "", ",".join(f"+{name}" for name in sorted(features)))

    def machine(self) -> llvm.TargetMachine:
        target = llvm.Target.from_triple(self.triple)
        return target.create_target_machine(self.name, self.features, opt=2, jit=True)

    def compile(self, text: str) -> bytes:
        """An object file."""
        machine, module = self.machine(), llvm.parse_assembly(text)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        # Sharing and lifting were done as the text was written, so little is left to do.
        passes = llvm.create_new_module_pass_manager()
        passes.add_aggressive_dce_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, llvm.create_pass_builder(machine, llvm.PipelineTuningOptions()))
        return machine.emit_object(module)


class Function:
    """The function `kernel(count, *pointers)` of an object file. A call releases the GIL."""

    def __init__(self, code: bytes, pointers: int) -> None:
        machine = Processor.having(host_features()).machine()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        address = self._engine.get_function_address("kernel")
        self.call = ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.c_void_p] * pointers)(address)
