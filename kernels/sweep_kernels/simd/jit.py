"""Compile LLVM text for the processor that we are running on."""

import ctypes
from functools import cache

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


class Function:
    """The function `kernel(count, *pointers)` of a module. A call releases the GIL."""

    def __init__(self, text: str, features: frozenset[str], pointers: int) -> None:
        is_host = features == host_features()
        machine = llvm.Target.from_default_triple().create_target_machine(
            cpu=llvm.get_host_cpu_name() if is_host else "",
            features=llvm.get_host_cpu_features().flatten()
            if is_host
            else ",".join(f"+{name}" for name in sorted(features)),
            opt=2,
            jit=True,
        )
        module = llvm.parse_assembly(text)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        # Sharing and lifting were done as the text was written, so little is left to do.
        passes = llvm.create_new_module_pass_manager()
        passes.add_aggressive_dce_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, llvm.create_pass_builder(machine, llvm.PipelineTuningOptions()))
        self._engine = llvm.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        address = self._engine.get_function_address("kernel")
        self.call = ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.c_void_p] * pointers)(address)
