"""From LLVM text to PTX, which NVIDIA's driver then assembles for the GPU at hand."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import llvmlite.binding as llvm

THREADS_PER_BLOCK = 64
_TRIPLE = "nvptx64-nvidia-cuda"
# The oldest GPUs with atomic doubles and every instruction used here. PTX runs on later ones.
_OLDEST = "sm_60"
_REGISTERS = ("ctaid", "ntid", "tid")


class Module(NamedTuple):
    llvm: str  # as it went to the code generator
    ptx: str


def kernel_text(
    parameters: Iterable[str],
    variables: Iterable[str],
    body: Iterable[str],
    declarations: Iterable[str] = (),
) -> str:
    """A module whose `kernel` runs `body` in each `%thread` below the parameter `%count`."""
    reads = {name: f"@llvm.nvvm.read.ptx.sreg.{name}.x()" for name in _REGISTERS}
    lines = [
        *declarations,
        *(f"declare i32 {call}" for call in reads.values()),
        f"define ptx_kernel void @kernel({', '.join(parameters)}) nounwind",
        # Single precision flushes subnormal numbers to zero, as on the CPU.
        '"denormal-fp-math-f32"="preserve-sign,preserve-sign" {',
        *variables,
        *(f"%{name}.32 = call i32 {call}" for name, call in reads.items()),
        *(f"%{name} = zext i32 %{name}.32 to i64" for name in reads),
        "%block = mul i64 %ctaid, %ntid",
        "%thread = add i64 %block, %tid",
        "%needed = icmp slt i64 %thread, %count",
        "br i1 %needed, label %work, label %done\nwork:",
        *body,
        "br label %done\ndone:\nret void\n}",
    ]
    return "\n".join(lines)


@cache
def _target() -> llvm.Target:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple(_TRIPLE)


def compile_module(text: str) -> Module:
    machine = _target().create_target_machine(cpu=_OLDEST, opt=2)
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = _TRIPLE, str(machine.target_data)
    module.verify()
    # No pass that lifts code out of the time loop: what is lifted takes registers.
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_aggressive_dce_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.PipelineTuningOptions()))
    return Module(str(module), machine.emit_assembly(module))
