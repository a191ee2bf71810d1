"""NVIDIA's assembler takes every kernel of every benchmark workload, within our budgets."""

from functools import cache

import pytest

from benchmarks.gpu import offline, tally, workloads
from sweep_kernels.cuda import ptxas, rearranging

pytestmark = pytest.mark.skipif(not ptxas.find(), reason="needs ptxas")

assemble = cache(ptxas.assemble)


@cache
def kernels(key):
    work = workloads.sample(key)
    return {name: tally.kernels_of(call, work.dtype) for name, call in offline.calls(work)}


def usage(twin):
    return [assemble(twin.cuda.ptx, each) for each in ptxas.ARCHITECTURES]


@pytest.mark.parametrize("key", workloads.KEYS)
def test_every_kernel_assembles(key):
    for twins in kernels(key).values():
        assert any(twin.cuda.loops for twin in twins)
        assert all(each.registers > 0 for twin in twins for each in usage(twin))


@pytest.mark.parametrize("width", [1, 4, 8])
def test_so_does_the_one_that_moves_columns(width):
    text = rearranging.module(width).ptx
    assert all(assemble(text, each).registers > 0 for each in ptxas.ARCHITECTURES)


def test_the_assembler_can_refuse():
    with pytest.raises(RuntimeError, match="refused"):
        ptxas.assemble(rearranging.module(8).ptx.replace("ret;", "rot;"), "sm_80")


@pytest.mark.parametrize("key", ["L32", "L64"])
def test_lorenz_with_tsit5_fits_in_128_registers(key):
    (loop,) = (twin for twin in kernels(key)["simulate"] if twin.cuda.loops)
    assert all(each.registers <= 128 and not each.stack for each in usage(loop))


def test_the_loops_of_the_competition_run_spill_nothing():
    loops = [twin for twin in kernels("A")["run"] if twin.cuda.loops and twin.rows]
    assert len(loops) >= 2
    assert not any(each.spill_stores or each.stack for loop in loops[:2] for each in usage(loop))
