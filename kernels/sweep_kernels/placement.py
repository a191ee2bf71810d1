"""Where JAX works. Its first array on a GPU reserves most of that GPU's memory.

So all but the kernels themselves is traced and computed on the host.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax


def default_devices() -> list[Any]:
    """Those that `jax.default_device` names in this thread, or all of JAX's default kind."""
    default = jax.default_device.value
    return [default] if isinstance(default, jax.Device) else jax.local_devices(backend=default)


def host_device() -> Any:
    default = jax.default_device.value
    if isinstance(default, jax.Device) and default.platform == "cpu":
        return default
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS names only an accelerator
        return default_devices()[0]


@contextmanager
def on_host() -> Iterator[None]:
    """The context for all tracing, and all JAX work outside kernels. It allows float64."""
    with jax.enable_x64(True), jax.default_device(host_device()):
        yield


def inherit_device() -> Callable[[], object]:
    """An initializer that gives a new thread the default device of this one, for life."""
    default = jax.default_device.value
    return lambda: jax.default_device(default).__enter__()
