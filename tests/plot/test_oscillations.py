import numpy as np
import pytest

import sweep
from sweep.errors import InputError

ROSSLER = "u' = -v - w; v' = u + a*v; w' = 0.1 + w*(u - c); a=0.1; c=4; u(0)=1; v(0)=1; w(0)=0"


@pytest.fixture(scope="module")
def ds():
    over = {"c": [4, 6, 8.5, 12, 18], "a": [-0.1, 0.1]}
    return sweep.run(sweep.Model.from_equations(ROSSLER), over, samples=24)


def test_the_summary_tells_multiples_and_chaos_apart(ds):
    legend = sweep.plot.summary(ds).axes[0].get_legend()
    assert [each.get_text() for each in legend.get_texts()] == [
        "coexistence: u + v + w",
        "cycle: u + v + w",
        *(f"cycle: u + v + w (period {multiple})" for multiple in (2, 3, 4)),
        "irregular: u + v + w (chaotic)",
    ]
    assert len({tuple(each.get_facecolor()) for each in legend.get_patches()}) == 6


def test_the_map_of_the_exponent_has_its_sign(ds, tmp_path):
    figure = sweep.plot.lyapunov(ds, path=tmp_path / "map.png")
    (mesh,) = figure.axes[0].collections
    assert np.sign(mesh.get_array()).tolist() == [[-1] * 5, [0, 0, 0, 0, 1]]
    curve = sweep.plot.lyapunov(ds, select={"a": 0.1}).axes[0].lines[-1]
    np.testing.assert_allclose(curve.get_ydata(), ds.lyapunov[:, 1, 0], rtol=1e-6)


def test_an_orbit_diagram_has_a_dot_for_each_peak(ds, tmp_path):
    figure = sweep.plot.orbit_diagram(ds, species="u", select={"a": 0.1}, path=tmp_path / "o.pdf")
    peaks = figure.axes[0].lines[0].get_ydata().reshape(5, 24)
    assert [1 + (np.diff(np.sort(each)) > 2e-3).sum() for each in peaks[:4]] == [1, 2, 4, 3]
    assert len(np.unique(peaks[4].round(3))) > 20
    np.testing.assert_allclose(peaks[:4].max(axis=1), ds.maximum[:4, 1, 0, 0], rtol=1e-4)


def test_what_is_lacking_is_named(ds):
    with pytest.raises(InputError, match="samples=100"):
        sweep.plot.orbit_diagram(ds.drop_vars("samples"))
    with pytest.raises(InputError, match="both vary"):
        sweep.plot.orbit_diagram(ds)
    with pytest.raises(InputError, match="no 'lyapunov'"):
        sweep.plot.lyapunov(ds.drop_vars("lyapunov"))
    with pytest.raises(InputError, match="local models"):
        sweep.run(sweep.disperse(sweep.Model.from_equations(ROSSLER), D=1), spectrum=True)
