import diffrax
import pytest

import sweep
from support.systems import hopf
from sweep.errors import InputError


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rtol": 0}, "rtol must be .* above zero"),
        ({"rtol": 1e-16}, "cannot be met in float64"),
        ({"rtol": 1e-9, "dtype": "float32"}, "cannot be met in float32.*float64"),
        ({"atol": float("nan")}, "atol must be"),
        ({"dtype": "int32"}, "float64"),
        ({"solver": "tsit"}, "Did you mean 'tsit5'"),
        ({"solver": diffrax.Euler()}, "estimates its error"),
        ({"solver": "kvaerno5", "backend": "simd"}, "only on the xla backend"),
        ({"backend": "smid"}, "Did you mean 'simd'"),
        ({"device": "tpu:7"}, "no device 'tpu:7'"),
        ({"times": []}, "at least one"),
        ({"times": [2, 1]}, "must increase"),
        ({"times": [-1, 1]}, "t = 0"),
    ],
)
def test_a_bad_setting_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        sweep.simulate(hopf, **({"times": [1]} | options))


def test_time_zero_alone_returns_the_start():
    assert sweep.simulate(hopf, times=[0]).state.values.ravel().tolist() == [0.5, 0]
