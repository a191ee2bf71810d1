"""XLA's programs for the CPU, found on disk by the text that XLA would compile.

JAX's own cache can only be switched on for the whole process, and its serialisation is a pickle.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from sweep_kernels.cache import folder
from sweep_kernels.cache.keys import key_if_sure
from sweep_kernels.cache.surroundings import processor, variables, versions
from sweep_kernels.placement import default_devices

# Calls out of XLA, constants that the text leaves out, and arguments that are overwritten.
_NOT_KEPT = ("custom_call", "dense_resource", "__elided__", "aliasing_output", "buffer_donor")
# XLA's older code generator compiles small loops in half the time, and they run no slower.
_QUICKER = {"xla_cpu_use_fusion_emitters": False}


def executable(lowered: Any, options: dict[str, Any] | None) -> Callable[..., Any]:
    """`lowered.compile(options)`, for the default device. Jit the function with `keep_unused`."""
    device, key = default_devices()[0], None
    if device.platform != "cpu":
        return lowered.compile(options)
    if folder.place():
        text = lowered.as_text()
        if not any(word in text for word in _NOT_KEPT):
            key = key_if_sure(
                lambda: (text, options, _QUICKER, device.id, processor(), versions(), variables())
            )
    if key and (content := folder.read(key)):
        try:
            return _Loaded(content, lowered, device)
        except Exception as error:  # these parts of jaxlib may change with its version
            folder.log.info("Not loaded: %s", error)
    folder.log.info("Compiling with XLA")
    try:
        compiled = lowered.compile(_QUICKER | (options or {}))
    except jax.errors.JaxRuntimeError:  # later versions have dropped it
        compiled = lowered.compile(options)
    if key:
        try:
            folder.write(key, compiled.runtime_executable().serialize())
        except Exception as error:
            folder.log.info("Not written: %s", error)
    return compiled


class _Loaded:
    def __init__(self, content: bytes, lowered: Any, device: Any) -> None:
        from jaxlib.xla_client import batched_device_put  # a third of the cost of `device_put`

        self._program = device.client.deserialize_executable(content, [device])
        self._types = jax.tree.leaves(lowered.in_avals)
        self._arguments: Any = jax.tree.structure(lowered.in_avals)
        self._results = lowered.out_tree
        self._run = self._program.execute_sharded
        where = jax.device_put(np.zeros((), bool), device).sharding
        self._put = lambda kind, value: batched_device_put(
            kind, where, [value], [device], enable_x64=True
        )
        self._put(jax.core.ShapedArray((), np.dtype(bool)), np.zeros((), bool))
        if len(self._program.get_parameter_layouts()) != len(self._types):
            raise ValueError("the program takes other arguments than its function")

    def __call__(self, *args: Any) -> Any:
        given = []
        for kind, leaf in zip(self._types, self._arguments.flatten_up_to((args, {})), strict=True):
            value = np.asarray(leaf, kind.dtype)
            assert value.shape == kind.shape
            given.append(self._put(kind, value))
        results = self._run(given).disassemble_into_single_device_arrays()
        return self._results.unflatten([each for (each,) in results])
