"""Without a GPU: each kernel's PTX, what NVIDIA's assembler makes of it, and a bound on speed."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

import sweep
from benchmarks.gpu import tally, workloads
from benchmarks.report import table
from benchmarks.targets.verdict import figure
from benchmarks.workloads import Workload
from sweep_kernels.cuda import ptxas


class Card(NamedTuple):
    """Peak operations in float64 and float32, and bytes of memory, each second."""

    name: str
    operations: tuple[float, float]
    bandwidth: float


# One for each of `ptxas.ARCHITECTURES`.
_CARDS = (
    Card("T4", (0.254e12, 8.14e12), 320e9),
    Card("A100 40 GB", (9.75e12, 19.5e12), 1555e9),
    Card("H100 SXM", (33.5e12, 67e12), 3350e9),
)
_KERNEL_COLUMNS = [
    *("Kernel", "Calls", "Steps", "Launches a step", "Registers", "Spilled bytes", "Stack bytes"),
    *("Operations a step", "Operations", "Bytes moved"),
]
_PREAMBLE = f"""# The cuda kernels

**Nothing here was run or timed on a GPU.**

Calls, steps, operations and bytes moved are means for each trajectory of a small grid, which was
run on the CPU. Registers, spills (bytes stored) and stack are for each thread, from ptxas for
{" / ".join(ptxas.ARCHITECTURES)}.

- **Launches a step.** A launch takes many steps. This is the first one's share; later launches
  grow longer.
- **Operations** are floating-point sums, products, quotients and roots along the cheapest way
  through the kernel. A fused multiply-add is two.
- **Bytes moved** are the columns that a call reads and writes, once each."""
_ESTIMATE = """## A bound on throughput: an estimate, not a measurement

Trajectories a second if a full card did only these operations at its peak rate, or only moved these
bytes, whichever is slower. It leaves out the host, transfers, spills, the true cost of a quotient,
and threads that wait for their neighbours. **A real run will be slower, perhaps many times.**"""


def write(keys: Sequence[str], folder: Path) -> None:
    if ptxas.find() is None:
        raise click.ClickException("There is no ptxas. Install the package nvidia-cuda-nvcc.")
    folder.mkdir(parents=True, exist_ok=True)
    sections, bounds = [], []
    for work in map(workloads.sample, keys):
        for name, call in calls(work):
            click.echo(f"Compiling {work.key}, {name}", err=True)
            rows, needs = [], np.zeros(3)
            for number, twin in enumerate(tally.kernels_of(call, work.dtype), 1):
                path = folder / f"{work.key}_{name}_{number}_{twin.name}.ptx"
                path.write_text(twin.cuda.ptx, encoding="ascii")
                cells, need = _examine(twin, work.size)
                rows.append([f"`{path.name}`", *cells])
                needs += need
            listed = table(_KERNEL_COLUMNS, "l" + "r" * (len(_KERNEL_COLUMNS) - 1), rows)
            sections.append(f"## {work.key}. {work.title}: `{name}`\n\n{listed}")
            rates = (_bound(card, needs) for card in _CARDS)
            bounds.append([f"{work.key}, `{name}`", *map(figure, needs), *rates])
    header = ["Workload", "float64 operations", "float32 operations", "Bytes moved"]
    header += [f"{card.name}, estimate" for card in _CARDS]
    text = "\n\n".join([_PREAMBLE, *sections, _ESTIMATE, table(header, "lrrrrrr", bounds)])
    (folder / "kernels.md").write_text(text + "\n", encoding="utf-8")
    click.echo(text)


def calls(work: Workload) -> Iterator[tuple[str, Any]]:
    options = {"dtype": work.dtype, "solver": work.solver, **work.tolerance._asdict()}
    yield "simulate", partial(sweep.simulate, work.model, work.over, times=[work.t_end], **options)
    if work.key in workloads.LONG_RUNS:
        yield "run", partial(sweep.run, work.model, work.over)


def _examine(twin: tally.Twin, trajectories: int) -> tuple[list[str], np.ndarray]:
    """A kernel's cells of the table, and what it adds to the operations and bytes of the bound."""
    kernel, called, steps = twin.cuda, twin.rows / trajectories, twin.steps / trajectories
    usage = [ptxas.assemble(kernel.ptx, each) for each in ptxas.ARCHITECTURES]
    counted = twin.operations
    arithmetic = called * counted.once + steps * counted.each_step
    read = [kind for name, kind in kernel.uses.items() if kernel.loops or name not in kernel.writes]
    moved = called * sum(k.size * k.dtype.itemsize for k in (*read, *kernel.writes.values()))

    def by_architecture(field: str) -> str:
        return " / ".join(f"{getattr(each, field):,}" for each in usage)

    cells = [
        figure(called),
        figure(steps) if kernel.loops else "",
        f"1/{kernel.first_steps}" if kernel.loops else "",
        *map(by_architecture, ("registers", "spill_stores", "stack")),
        f"{counted.each_step.sum():,.0f}" if kernel.loops else "",
        figure(arithmetic.sum()),
        figure(moved),
    ]
    return cells, np.append(arithmetic, moved)


def _bound(card: Card, needs: np.ndarray) -> str:
    seconds = needs / [*card.operations, card.bandwidth]
    return f"≤ {1 / seconds.max():.1e}"
