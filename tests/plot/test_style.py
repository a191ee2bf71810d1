import matplotlib
import pytest
from matplotlib.figure import Figure

from support.results import result
from sweep.errors import InputError
from sweep.plot import gradient, style


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("alpha", "α"),
        ("lambda_2", "λ₂"),
        ("Omega", "Ω"),
        ("N12", "N₁₂"),
        ("alpha[0, 1]", "α[0, 1]"),
        ("site_3", "site_3"),
        ("$x$", r"\$x\$"),
    ],
)
def test_labels(name, shown):
    assert style.label(name) == shown


def test_a_plot_shows_in_a_notebook_and_changes_no_setting(tmp_path):
    before = matplotlib.rcParams.copy()
    figure = gradient(result([[[1]], [[2]]], {"a": [0, 1]}), path=tmp_path / "a.svg")
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_a_plot_goes_into_the_axes_of_a_subfigure():
    figure = Figure()
    ax = figure.subfigures(1, 2)[0].subplots()
    assert gradient(result([[[1]], [[2]]], {"a": [0, 1]}), ax=ax) is figure
    assert ax.lines[0].get_ydata().tolist() == [1, 2]


def test_a_path_that_cannot_be_written_is_explained(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be saved"):
        style.finish(style.new_figure(), tmp_path / "file" / "figure.png")
