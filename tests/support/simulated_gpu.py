"""A stand-in for NVIDIA's driver, so that the cuda backend runs here with none of its code changed.

It is a `libcuda.so.1` whose functions are the methods of `Driver`, called through NVIDIA's own
bindings. A kernel is the very LLVM module that became the PTX, with globals for its thread
indices. Blocks, and the threads of a block, run in shuffled order. Every buffer lies between pages
that may not be touched, starts out as garbage, and has its spare bytes checked after each launch.
"""

import ctypes
import mmap
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import traceback
from collections import Counter
from ctypes import c_char_p, c_int, c_size_t, c_uint, c_uint64, c_void_p
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from sweep_kernels.cuda import gpu, ptx, rearranging
from sweep_kernels.simd import jit

GARBAGE = 0xF7  # a huge negative number, as a float or as an integer
_INVALID_VALUE, _OUT_OF_MEMORY = 1, 2
_LIBRARY = """
void *(*look_up)(const char *);
int cuGetProcAddress_v2(const char *name, void **found, int version, long flags, int *status) {
    *found = look_up(name);
    return 0;
}
"""
_LAUNCHER = """
define void @kernel(i64 %threads, ptr %order, ptr %parameters) {{
entry:
{loads}
br label %next
next:
%i = phi i64 [0, %entry], [%following, %next]
%place = getelementptr [3 x i32], ptr %order, i64 %i
%indices = load [3 x i32], ptr %place
store [3 x i32] %indices, ptr @indices
call void @thread({arguments})
%following = add i64 %i, 1
%more = icmp ult i64 %following, %threads
br i1 %more, label %next, label %done
done:
ret void
}}
@indices = internal global [3 x i32] zeroinitializer
"""


class Module:
    def __init__(self, text):
        signature = re.search(r"@kernel\((.*)\)", text)[1]
        self.kinds = [each.split()[0] for each in signature.split(", ")]
        text = text.replace("ptx_kernel void @kernel", "void @thread")
        text = re.sub(r"declare .*@llvm\.nvvm\.read.*|target (triple|datalayout).*", "", text)
        for i, name in enumerate(("ctaid", "ntid", "tid")):
            read = f"load i32, ptr getelementptr (i32, ptr @indices, i64 {i})"
            text = text.replace(f"call i32 @llvm.nvvm.read.ptx.sreg.{name}.x()", read)
        assert "llvm.nvvm" not in text
        loads = [
            f"%a{i} = getelementptr ptr, ptr %parameters, i64 {i}\n"
            f"%b{i} = load ptr, ptr %a{i}\n%c{i} = load {kind}, ptr %b{i}"
            for i, kind in enumerate(self.kinds)
        ]
        arguments = ", ".join(f"{kind} %c{i}" for i, kind in enumerate(self.kinds))
        text += _LAUNCHER.format(loads="\n".join(loads), arguments=arguments)
        code = jit.Processor.having(jit.host_features()).compile(text)
        self.function, self.lock = jit.Function(code, 2), threading.Lock()


class Buffer:
    def __init__(self, size, device):
        page, self.device, self.used = mmap.PAGESIZE, device, size
        inside = -(-size // page) * page
        self.pages = np.frombuffer(mmap.mmap(-1, inside + 2 * page), np.uint8)
        self.bytes = self.pages[page + inside - size : page + inside]
        self.address = self.bytes.ctypes.data
        for guard in (self.pages.ctypes.data, self.pages.ctypes.data + page + inside):
            assert not ctypes.CDLL(None).mprotect(c_void_p(guard), c_size_t(page), 0)


def served(*types):
    def mark(method):
        method.types = types
        return method

    return mark


class Driver:
    """`traffic` counts launches by GPU, and bytes "sent" and "fetched"."""

    devices, memory = 2, 8 << 30

    def __init__(self):
        self.sources, self.modules, self.buffers, self.faults = {}, [], {}, []
        self.traffic, self.after_launch = Counter(), lambda: None
        self._local, self._callbacks = threading.local(), []
        self._shuffle = np.random.default_rng(0).permutation

    def look_up(self, name):
        method = getattr(self, name.decode(), None)
        if method is None:
            return None

        def guarded(*arguments):
            try:
                return method(*arguments) or 0
            except BaseException:
                self.faults.append(traceback.format_exc())
                print(self.faults[-1], file=sys.stderr)
                return _INVALID_VALUE

        self._callbacks.append(ctypes.CFUNCTYPE(c_int, *method.types)(guarded))
        return ctypes.cast(self._callbacks[-1], c_void_p).value

    def _owner(self, address, size=0):
        """The buffer that holds these bytes, which must be on the current GPU."""
        buffer = self.buffers.get(address) or self.buffers[address - 8]
        assert address + size <= buffer.address + buffer.used, "beyond its buffer"
        assert buffer.device == self._local.contexts[-1], "on another GPU"
        return buffer

    @served(c_uint)
    def cuInit(self, flags):
        pass

    @served(c_void_p)
    def cuDeviceGetCount(self, count):
        c_int.from_address(count).value = self.devices

    @served(c_void_p, c_int)
    def cuDeviceGet(self, device, number):
        c_int.from_address(device).value = number

    @served(c_void_p, c_int, c_int)
    def cuDeviceGetName(self, name, length, device):
        ctypes.memmove(name, b"Simulated\0", 10)

    @served(c_void_p, c_int, c_int)
    def cuDeviceGetAttribute(self, value, attribute, device):
        c_int.from_address(value).value = {16: 40, 39: 1024}[attribute]  # those of a T4

    @served(c_void_p, c_int)
    def cuDevicePrimaryCtxRetain(self, context, device):
        c_uint64.from_address(context).value = 100 + device

    @served(c_uint64)
    def cuCtxPushCurrent(self, context):
        vars(self._local).setdefault("contexts", []).append(context - 100)

    @served(c_void_p)
    def cuCtxPopCurrent(self, context):
        self._local.contexts.pop()

    @served(c_void_p, c_void_p)
    def cuMemGetInfo(self, free, total):
        c_size_t.from_address(free).value = self._free()
        c_size_t.from_address(total).value = self.memory

    def _free(self):
        mine = (
            each for each in [*self.buffers.values()] if each.device == self._local.contexts[-1]
        )
        return max(self.memory - sum(len(each.bytes) for each in mine), 0)

    @served(c_void_p, c_size_t)
    def cuMemAlloc(self, address, size):
        if size > self._free():
            return _OUT_OF_MEMORY
        buffer = Buffer(size, self._local.contexts[-1])
        self.buffers[buffer.address] = buffer
        c_uint64.from_address(address).value = buffer.address

    @served(c_uint64)
    def cuMemFree(self, address):
        del self.buffers[self._owner(address).address]

    @served(c_uint64, ctypes.c_ubyte, c_size_t, c_void_p)
    def cuMemsetD8Async(self, address, value, size, stream):
        self._owner(address, size)
        ctypes.memset(address, value, size)

    @served(c_uint64, c_void_p, c_size_t, c_void_p)
    def cuMemcpyHtoDAsync(self, target, source, size, stream):
        self._owner(target, size)
        self.traffic["sent"] += size
        ctypes.memmove(target, source, size)

    @served(c_void_p, c_uint64, c_size_t, c_void_p)
    def cuMemcpyDtoHAsync(self, target, source, size, stream):
        self._owner(source, size)
        self.traffic["fetched"] += size
        ctypes.memmove(target, source, size)

    @served(c_void_p)
    def cuStreamSynchronize(self, stream):
        assert self._local.contexts

    @served(c_void_p, c_char_p)
    def cuModuleLoadData(self, handle, text):
        loaded = compiled(self.sources[text.decode()]), self._local.contexts[-1]
        self.modules.append(loaded)
        c_uint64.from_address(handle).value = 1 + self.modules.index(loaded)

    @served(c_void_p, c_uint64, c_char_p)
    def cuModuleGetFunction(self, function, module, name):
        assert name == b"kernel"
        c_uint64.from_address(function).value = module

    @served(c_uint64, *[c_uint] * 7, c_void_p, c_void_p, c_void_p)
    def cuLaunchKernel(self, function, blocks, *rest):
        y, z, threads, block_y, block_z, dynamic, _, parameters, extra = rest
        module, device = self.modules[function - 1]
        assert (y, z, block_y, block_z, dynamic, extra) == (1, 1, 1, 1, 0, None)
        assert blocks and device == self._local.contexts[-1]
        places = (c_uint64 * len(module.kinds)).from_address(parameters)
        pointers = [
            c_uint64.from_address(place).value
            for place, kind in zip(places, module.kinds, strict=True)
            if kind == "ptr"
        ]
        buffers = [self._owner(each) for each in pointers if each]
        order = np.full((blocks, threads, 3), threads, np.int32)
        order[..., 0], order[..., 2] = self._shuffle(blocks)[:, None], self._shuffle(threads)
        with module.lock:
            module.function.call(blocks * threads, order.ctypes.data, parameters)
        assert all((each.bytes[each.used :] == GARBAGE).all() for each in buffers), "overrun"
        self.traffic[device] += 1
        self.after_launch()


compiled = cache(Module)


@cache
def simulated_driver():
    """Install it in this process, for good. The test is skipped where that cannot be done."""
    pytest.importorskip("cuda.bindings")
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("the simulated GPU needs Linux and a C compiler")
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        pass
    else:
        pytest.skip("this machine has a real driver; `python -m benchmarks gpu` checks on that")
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "libcuda.so.1")
        command = ["cc", "-shared", "-fPIC", "-Wl,-soname,libcuda.so.1", "-xc", "-", "-o", library]
        subprocess.run(command, input=_LIBRARY.encode(), check=True)
        loaded = ctypes.CDLL(str(library))
    driver, compile_module, allocate = Driver(), ptx.compile_module, gpu.Gpu.allocate
    driver.entry = ctypes.CFUNCTYPE(c_void_p, c_char_p)(driver.look_up)
    c_void_p.in_dll(loaded, "look_up").value = ctypes.cast(driver.entry, c_void_p).value

    def remembered(text):
        module = compile_module(text)
        driver.sources[module.ptx] = module.llvm
        return module

    def spoiled(self, size):
        """Reused memory is garbage too, and only what was asked for may be touched."""
        memory = allocate(self, size)
        buffer = driver.buffers[memory.address]
        buffer.bytes[:], buffer.used = GARBAGE, size
        return memory

    ptx.compile_module, gpu.Gpu.allocate = remembered, spoiled
    rearranging.module.cache_clear()  # what was compiled before now has no source here
    return driver
