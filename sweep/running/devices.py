"""The devices that a call has chosen."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax

from sweep.errors import InputError
from sweep_kernels.placement import default_devices

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def find_devices(wanted: Any) -> list[Any]:
    """What the option `device` names. Call it on the user's thread, which has their default."""
    if wanted is None or isinstance(wanted, str):
        platform, _, number = (wanted or "").lower().partition(":")
        try:
            found = jax.local_devices(backend=platform or None) if wanted else default_devices()
            return [found[int(number)]] if number else found
        except (RuntimeError, IndexError, ValueError):
            raise InputError(
                f"There is no device {wanted or jax.default_device.value!r}; JAX sees "
                f"{jax.local_devices()}. For an NVIDIA GPU, install the extra 'cuda' of "
                "ode-sweep. Otherwise leave device out."
            ) from None
    found = list(wanted) if isinstance(wanted, list | tuple) else [wanted]
    if not found or not all(isinstance(each, jax.Device) for each in found):
        raise InputError("device must be 'cpu', 'gpu', 'gpu:0', or entries of jax.devices().")
    return found


def keeps_to_device(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make the `device` of a public call JAX's default while it lasts, so that nothing strays."""

    @wraps(function)
    def placed(*args: Arguments.args, **options: Arguments.kwargs) -> Result:
        with ExitStack() as stack:
            if options.get("device") is not None:
                # Only a cluster's workers may have it. If not, the engine refuses it.
                with suppress(InputError):
                    stack.enter_context(jax.default_device(find_devices(options["device"])[0]))
            return function(*args, **options)

    return placed
