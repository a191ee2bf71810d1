"""JAX works only on the device that was chosen, and on the host."""

from support.stores import python

MODEL = """
import jax.numpy as jnp, sweep
UNIT = jnp.eye(1) @ jnp.ones(1)
model = sweep.Model(
    lambda t, y, p: UNIT * y * (p.K - y), ["N"], {"K": 1.0}, nonnegative=True,
    initial=lambda p: jnp.array([0.5]) * p.K, aux={"twice": lambda t, y, p: 2 * y.sum()},
)
"""

# Device 0 stands for the GPU that JAX would use by itself, and device 1 for the host.
SCRIPT = """
import sys
import jax, numpy as np
from jax._src import compiler
from jax._src.interpreters import pxla
from sweep_kernels import placement

devices, touched = jax.devices(), set()
real_host = placement.host_device
placement.host_device = lambda: real_host() if jax.default_device.value else devices[1]

def watch(module, name, position):
    real = getattr(module, name)
    def noting(*args, **options):
        touched.update(device.id for device in np.ravel(args[position]))
        return real(*args, **options)
    setattr(module, name, noting)

watch(compiler, "compile_or_get_cached", 2)
watch(pxla, "batched_device_put", 3)

def only(number):
    assert touched == {number}, touched
    touched.clear()

jax.numpy.ones(3)
only(0)

import sweep
from sweep.running.devices import find_devices
model, over = sweep.load_model(sys.argv[1]), {"K": np.linspace(1, 2, 5)}
sweep.run(model, over, backend="simd", threads=2)
sweep.analysis.equilibria(model, over, backend="simd")
only(1)

sweep.attractors(model, over, device="cpu:2", threads=2)
sweep.continuation(model, "K", (1, 2), device="cpu:2")
only(2)

def on_xla(**options):
    ds = sweep.simulate(model, over, times=[40], backend="xla", solver="tsit5", **options)
    np.testing.assert_allclose(ds.state.squeeze(), over["K"], rtol=1e-4)

with jax.default_device(devices[3]):
    on_xla(threads=2)
only(3)
jax.config.update("jax_default_device", devices[4])
sweep.run(model, over, threads=2)
only(4)
assert find_devices(None) == [devices[4]]
on_xla(device=devices[3])
only(3)
"""


def test_no_work_strays_to_another_device(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=5", "JAX_PLATFORMS": "cpu"}
    with python(SCRIPT, tmp_path / "model.py", environment=flags) as process:
        assert process.wait() == 0
