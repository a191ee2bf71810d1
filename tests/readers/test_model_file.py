import pickle

import jax
import pytest

import sweep
from support.rates import rates_at
from sweep.errors import InputError, ModelError, ParseError
from sweep.model.tracing import model_fingerprint

ODE = "# Müller's decay\npar k=−2\nx'=k*x\ninit x=3\n"
PYTHON = """\
import jax.numpy as jnp
import sweep

WEIGHT = jnp.array([0.1])

def rhs(t, y, p):
    return WEIGHT * y

def faster():
    return sweep.Model(lambda t, y, p: 2 * y, ["y"])

slow = sweep.Model(rhs, ["y"])
"""


@pytest.mark.parametrize(
    "data",
    [
        *(ODE.encode(codec) for codec in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ODE.replace("−", "-").encode("cp1252"),
        ODE.replace("−", "-").replace("Müller", "Иванов").encode("cp1251"),
        ODE.replace("\n", "\r\n").encode() + b"\x1a",
        ODE.replace("\n", "\r").upper().encode(),
    ],
)
@pytest.mark.filterwarnings("error")
def test_files_as_people_save_them(data, tmp_path):
    (tmp_path / "decay.ODE").write_bytes(data)
    model = sweep.load_model(tmp_path / "decay.ODE", nonnegative=True)
    assert (rates_at(model, model.initial), model.nonnegative, model.name) == ([-6], True, "decay")


def test_a_code_page_that_matters_must_be_named(tmp_path):
    path = tmp_path / "greek.txt"
    path.write_bytes("y' = α*y\nα = 2".encode("cp1253"))
    with pytest.raises(ParseError, match=r"line 1: the file is not UTF-8.*encoding="):
        sweep.load_model(path)
    assert sweep.load_model(path, encoding="cp1253").params == {"α": 2}


def test_a_missing_or_unfit_file(tmp_path):
    (tmp_path / "lorenz.ode").write_bytes(b"\x7fELF\0\0\x01\xff\xfe\x80\x02\x03\x04")
    with pytest.raises(InputError, match=r"Did you mean 'lorenz\.ode'"):
        sweep.load_model(tmp_path / "lorentz.ode")
    with pytest.raises(ParseError, match="not a text file"):
        sweep.load_model(tmp_path / "lorenz.ode")
    with pytest.raises(InputError, match="from_equations"):
        sweep.load_model("y' = y")


def test_a_python_file_keeps_float64_and_travels_by_value(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(PYTHON)
    sent = pytest.importorskip("cloudpickle").dumps(sweep.load_model(path))
    assert rates_at(sweep.load_model(f"{path}:faster"), [1]) == [2]
    path.write_text(PYTHON.replace("0.1", "0.3"))
    assert rates_at(sweep.load_model(path), [1]) == [0.3]
    path.unlink()
    with jax.enable_x64(True):
        assert rates_at(pickle.loads(sent), [1]) == [0.1]


@pytest.mark.parametrize(
    ("added", "name", "words"),
    [
        ("other = faster()", "", "several models: slow, other"),
        ("del slow", "", "defines no sweep.Model"),
        ("", ":slwo", "Did you mean 'slow'"),
        ("", ":rhs", "needs arguments"),
        ("", ":WEIGHT", "not a sweep.Model"),
    ],
)
def test_which_model_of_a_python_file(added, name, words, tmp_path):
    (tmp_path / "mine.py").write_text(PYTHON + added)
    with pytest.raises(InputError, match=words):
        sweep.load_model(f"{tmp_path / 'mine.py'}{name}")


@pytest.mark.parametrize(
    ("added", "words"),
    [("1/0", "ZeroDivisionError"), ("def f(:", "SyntaxError"), ("raise SystemExit", "SystemExit")],
)
def test_an_error_in_a_python_file_names_its_line(added, words, tmp_path):
    (tmp_path / "mine.py").write_text(PYTHON + added)
    with pytest.raises(ModelError, match=rf"mine\.py, line 13: {words}"):
        sweep.load_model(tmp_path / "mine.py")


def test_the_sign_reaches_the_local_model_of_a_dispersing_one(tmp_path):
    path = tmp_path / "model.py"
    path.write_text(
        "import sweep\n"
        "model = sweep.disperse(sweep.Model(lambda t, y, p: y * (1 - y), ['N']), D=0.1)\n"
    )
    declared = sweep.disperse(
        sweep.Model(lambda t, y, p: y * (1 - y), ["N"], nonnegative=True), D=0.1
    )
    signed, general = (sweep.load_model(path, nonnegative=each) for each in (True, None))
    assert model_fingerprint(signed) == model_fingerprint(declared) != model_fingerprint(general)
