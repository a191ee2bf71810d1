"""Whatever the input, a reader gives the right answer or one of our errors."""

import csv
import io
import math
import operator
import os
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from support.rates import rates_at
from sweep.errors import SweepError
from sweep.model.equations.tokens import Source
from sweep.model.equations.xppaut.model import compile_ode

pytestmark = pytest.mark.filterwarnings("ignore::sweep.errors.SweepWarning")
many = settings(max_examples=int(os.environ.get("SWEEP_FUZZ", "200")))

PIECES = [
    *"xyatje0129 +-*/^()[]{}=,;'<>&|!#%@\\.\"\n\n\r\t\0−²α₁",
    *("x'=", "dy/dt=", "x(0)=", "f(u)=", "f(", "exp(", "min(", "1e", "..", "[1..2]", "[j-1]"),
    *("par ", "init ", "aux ", "number ", "if(", ")then(", ")else(", "not", "done", "%[0..1]\n"),
    *("sum(0,2)of(", "shift(x,", "i'", "@ t0=", "\\\n", "..."),
    *("every ", "when ", "at ", ":", "stop", "(t+1)", "_t", "held(", "global 1 ", "table w % "),
]
VALID = (
    "par a=1, b=2\nx'=a*x-f(y)+min(x,2)^2\ndy/dt=(x-y)/b\nf(u)=exp(-u)\nx(0)=1\ny(0)=0\naux q=x\n"
)
EVENTS = "cut: every b from 1: x += 1, y = interp(x, [0, 1], [a, 2])\nwhen x > 1 & t < 2:\n stop\n"
MAP = "x(t+1) = a*x_t + y[t+1]\ny_{t+1} = x(t)\na = 1\n"
FLAGS = "global -1 {x-1} {x=0;a=w(y)}\ntable w % 3 0 1 b*t\ntable v % 2 0 1 w(t)\n"
ARRAYS = "u[0..2]'=if(x>[j])then(sum(0,1)of(shift(u0,i')))else(1)\n%[1..2]\nw[j]=x\n%\n!c=a\n"


@st.composite
def damaged(draw, text, pieces=PIECES):
    for _ in range(draw(st.integers(1, 4))):
        at, cut = draw(st.integers(0, len(text))), draw(st.integers(0, 4))
        text = text[:at] + draw(st.sampled_from(["", *pieces])) + text[at + cut :]
    return text


def soups(pieces):
    return st.lists(st.sampled_from(pieces), max_size=25).map("".join) | st.text(max_size=40)


@many
@given(soups(PIECES) | damaged(VALID) | damaged(VALID + EVENTS) | damaged(MAP))
def test_equations(text):
    with suppress(SweepError):
        model = sweep.Model.from_equations(text)
        assert rates_at(model, [1] * len(model.species)).shape == (len(model.species),)


@many
@given(soups(PIECES) | damaged(VALID + ARRAYS) | damaged(VALID + FLAGS))
def test_ode_files(text):
    with suppress(SweepError):
        model = sweep.Model(**compile_ode(Source(text, "fuzz.ode")))
        assert rates_at(model, [1] * len(model.species)).shape == (len(model.species),)


LEVELS = {"+": (1, operator.add), "-": (1, operator.sub), "*": (2, operator.mul)}


def joined(parts):
    """The text with only the brackets that it needs, its value, and its level."""
    (left, a, left_level), sign, (right, b, right_level) = parts
    if sign == "^2":
        return f"({left})^2" if left_level < 5 else f"{left}^2", a**2, 4
    if sign == "negative":
        return f"-({left})" if left_level < 3 else f"-{left}", -a, 3
    if sign == "sin":
        return f"sin({left})", math.sin(a), 5
    level, function = LEVELS[sign]
    left = f"({left})" if left_level < level else left
    right = f"({right})" if right_level <= level else right
    return f"{left} {sign} {right}", function(a, b), level


TREES = st.recursive(
    st.sampled_from([("y", 0.75, 5), ("a", -1.25, 5), ("2", 2.0, 5), (".5e0", 0.5, 5)]),
    lambda inner: st.tuples(inner, st.sampled_from([*LEVELS, "^2", "negative", "sin"]), inner).map(
        joined
    ),
    max_leaves=12,
)


@many
@given(TREES)
def test_a_printed_tree_reads_back_to_its_value(tree):
    text, value, _ = tree
    model = sweep.Model.from_equations({"y": text}, {"a": -1.25})
    assert rates_at(model, [0.75]) == pytest.approx([value], rel=1e-9, abs=1e-9)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "table.csv"


CELLS = [*',;\t"\n\n #.-x01\0\r', "1,5", "NA", "sep=;\n", "Total", "1e999", "ü", "[0]"]


@many
@given(
    (soups(CELLS) | damaged("site,x,b\na,1.5,2\nb,2,3\nTotal,3.5,5\n", CELLS)).map(str.encode)
    | st.binary(max_size=60)
)
def test_tables(path, data):
    path.write_bytes(data)
    for model in (None, sweep.Model(operator.add, ["y"], {"x": 1})):
        with suppress(SweepError):
            assert len(sweep.read_table(path, model=model)) > 0


@many
@given(
    st.lists(
        st.tuples(
            st.from_regex(r"s[a-z ,;|\"'ü.0-9]{0,8}z", fullmatch=True),
            st.floats(allow_nan=False, allow_infinity=False),
        ),
        min_size=1,
        max_size=5,
    ),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["", "A title\r\n"]),
)
def test_a_written_table_reads_back_exactly(path, rows, delimiter, decimal, encoding, title):
    text = io.StringIO()
    cells = [(site, repr(x).replace(".", decimal)) for site, x in rows]
    csv.writer(text, delimiter=delimiter).writerows([("site", "x"), *cells])
    path.write_bytes((title + text.getvalue()).encode(encoding))
    try:
        frame = sweep.read_table(path)
    except SweepError as error:
        assert "decimal=" in str(error)
        frame = sweep.read_table(path, decimal=decimal)
    assert list(frame.itertuples(index=False, name=None)) == rows
