import shutil
import subprocess
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from support.rates import aux_at, rates_at, start_of
from sweep.errors import ParseError, SweepWarning
from sweep.model.params import Params

needs_xppaut = pytest.mark.skipif(not shutil.which("xppaut"), reason="XPPAUT is not installed")
TIGHT = "@ total=4,dt=.5,meth=cvode,tol=1e-11,atol=1e-12,bound=1e30\n"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "model.ode").write_text(text, encoding="utf-8")
        return sweep.load_model(tmp_path / "model.ode")

    return load


def xppaut_output(folder):
    """Time, variables and aux quantities, to the eight digits that XPPAUT writes."""
    command = ["xppaut", "-silent", "model.ode"]
    subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=60)
    return np.loadtxt(folder / "output.dat", ndmin=2)


FILES = {
    "abbreviations": """\
# Grazing, in every spelling of the keywords
" a note for XPPAUT's comment window
p r=1.2
PARAM K=6  A=.9,h=5e-1
params m=+.3,unused
n eff=0.6
NUM two=2
number half=.5
i prey=3
pred(0)=1.5
!Gain=EFF*two*half
eaten(u,r)=a*U/(1+r*h*u)
loss=Eaten(prey,a)*pred
dPrey/dt = r*prey*(1-prey/k)\\
   -loss
pred' = gain*LOSS-m*PRED
au Total=prey+pred
aux P.E.=loss/two
d
anything may follow [1..2] delay(x,1) int{
""",
    "switches": """\
par on=1.25,w=2
pulse(s)=heav(s-on)*heav(on+1-s)
x'=-x+pulse(t)+if((y>.2)&(t<3))then(sin(w*t)^2)else(-abs(y)/4)
y'=max(x,.1)-min(y,2)**2+mod(t-3,2)/5+flr(t/1.7)*ln(2+cos(x))
z'=atan2(x,1+y^2)-tanh(z)+sign(t-2.2)*erf(x)+log10(2)*sqrt(1+z*z)-exp(-t)*pi
init x=.3 y=-.1
done
""",
    "untidy": """\
% Decay, as a user of MATLAB comments it
%
low dose case
this is the model of Smith (2001)
a note, with k=3 in it
-----
par k=.5 % per day
x'=-k*x
  +7*x
z[1...2]'=[j]-z[j]
%[1...2]
w[j]'=z[j]
% end
init: x=1
aux q=2*x
aux q=3*x
aux t=t
data follow
y'=1
""",
    "arrays": """\
par d=.4
par g[1..4]=1.[j]
u0'=d*(u1-u0)
u[1..4]'=g[j]*u[j]*(1-u[j])+d*(u[j-1]-2*u[j]+u[j+1])-u[j]*v[j]
du5/dt=d*(u4-u5)
%[1..4]
f[j]=u[j]/(1+u[j])
v[j]'=v[j]*(f[j]-[j*2]/20)+([j-3]^2)/100
%
init u[0..2]=.5,u5=.1
v[1..4](0)=.[j]
aux total=sum(0,5)of(shift(u0,i'))
aux weighted=sum(1,3)of(i'*shift(f1,i'))
done
""",
}


@needs_xppaut
@pytest.mark.filterwarnings("ignore::sweep.errors.SweepWarning")
@pytest.mark.parametrize("name", FILES)
def test_trajectories_match_xppaut(name, load, tmp_path):
    model = load(TIGHT + FILES[name])
    theirs = xppaut_output(tmp_path)
    with jax.enable_x64(True):
        rhs = jax.jit(lambda t, y: model.rhs(t, y, Params(model.params)))
        states = solve_ivp(
            rhs,
            (0, 4),
            start_of(model),
            "LSODA",
            theirs[:, 0],
            rtol=1e-10,
            atol=1e-12,
            max_step=0.1,
        ).y.T
    assert len(theirs) == 9
    ours = [[*y, *aux_at(model, y, t).values()] for t, y in zip(theirs[:, 0], states, strict=True)]
    np.testing.assert_allclose(ours, theirs[:, 1:], rtol=1e-6, atol=1e-6)


FLAGS = """\
par r=1.5,cut=.5
!half=cut/2
n'=r*n*(1-n)
clock'=1
caught'=0
order'=0
before=n
global 0 t {n=half/2}
global 1 {n - .8} {n=n*(1-cut); cut=cut*.9; caught=caught+before-n+cut+half}
g -1 1.3-clock {clock=0;order=order+1}
global -1 1.3-clock {order=2*order}
global 1 caught-2 {clock=clock-.25}
global 1 sin(2*t)-.5 {order=order+t}
global 1 t-7.7 {arret=1}
aux cutnow=cut
@ total=10,dt=1e-5,nout=50000,bound=1e9
done
"""
MAPS = {
    "next": "h(t+1)=h*exp(r*(1-h)-p)\np'=taken*(1+t/100)\n@ meth=rk4,dt=.5",
    "method": "dh/dt=h*exp(r*(1-h)-p)\np'=taken*(1+t/100)\n@ meth=euler\n@ meth=disc",
}


@needs_xppaut
def test_events_match_xppaut(load, tmp_path):
    with pytest.warns(SweepWarning, match="sets the parameter 'cut'"):
        model = load(FLAGS)
    theirs = xppaut_output(tmp_path)
    ds = sweep.simulate(model, times=np.arange(21) / 2, rtol=1e-9).squeeze()
    assert (len(theirs), ds["stop_time"].item()) == (16, pytest.approx(7.7))
    # Its fixed quantities are those of the end of a step.
    np.testing.assert_allclose(ds["state"][:16], theirs[:, 1:], rtol=1e-6, atol=1e-4)


@needs_xppaut
@pytest.mark.filterwarnings("ignore::sweep.errors.SweepWarning")
@pytest.mark.parametrize("name", MAPS)
def test_maps_match_xppaut(name, load, tmp_path):
    model = load(
        f"par r=1.5\ntaken=2*h*(1-exp(-p))\ninit h=.3,p=.2\n{MAPS[name]}\n@ t0=3,total=20\n"
    )
    ds = sweep.simulate(model, times=np.arange(21))
    np.testing.assert_allclose(ds["state"].squeeze(), xppaut_output(tmp_path)[:, 1:], rtol=1e-6)


TABLES = """\
par a=2
bump(u)=exp(-u*u)
table line line.tab
tabular steps steps.tab
table fixed % 4 -1 2 bump(t)+heav(t-1)
table free % 5 0 2 a*t^2+heav(t-1)
x'=0
aux q1=line(t)
aux q2=steps(t)
aux q3=fixed(t)
aux q4=free(t)
aux q5=sum(0,3)of(line(i')*steps(i'-.5)+fixed(i'/2))
@ t0=-2,total=6,dt=.125,bound=1e9
done
"""


@needs_xppaut
@pytest.mark.filterwarnings("ignore:.*count from t0")
def test_tables_match_xppaut_within_and_beyond_their_ends(load, tmp_path):
    (tmp_path / "line.tab").write_text("3\n1\n2\n10\n20 # a comment\n5e1\n")
    (tmp_path / "steps.tab").write_text("i4\n0\n1.5\n1\n-2\n4\n3\n")
    model = load(TABLES)
    theirs = xppaut_output(tmp_path)
    with jax.enable_x64(True):
        p = Params(model.params)
        at = jax.jit(jax.vmap(lambda t: [each(t, [0.0], p) for each in model.aux.values()]))
        ours = np.transpose(at(theirs[:, 0] + 2))
    assert len(theirs) > 40
    np.testing.assert_allclose(ours, theirs[:, 2:], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("3\n0\n1\n5\n6\n", "announces 3 values, but has 2"),
        ("2\n0\n1\n\n5\n6\n", "Line 4 of"),
        ("2\n0\n1\n0 5\n1 6\n", "Line 4 of"),
        ("2\n0\n1\n5\n0,5\n", "Line 5 of"),
        ("s2\n0\n1\n5\n6\n", "Splines"),
    ],
)
def test_a_table_that_xppaut_would_misread_is_refused(text, words, load, tmp_path):
    (tmp_path / "w.tab").write_text(text)
    with pytest.raises(ParseError, match=words):
        load("table w w.tab\nx'=w(t)")


def random_formula(random, depth):
    """Operators with no brackets between them, so that only precedence decides the value."""
    signs = [*"+-*/^&|<>", "**", "<=", ">=", "=="]
    text = random.choice(["", "", "-", "not"])
    for position in range(random.integers(2, 5)):
        if position:
            text += random.choice(signs)
        if text == "not" or (depth and random.random() < 0.3):
            text += f"({random_formula(random, depth - 1) if depth else 'a'})"
        else:
            text += random.choice(["a", "b", "c", "x"])
    return text


@needs_xppaut
@pytest.mark.filterwarnings("ignore::sweep.errors.SweepWarning")
def test_precedence_matches_xppaut_on_random_formulas(load, tmp_path):
    random = np.random.default_rng(8)
    formulas = [random_formula(random, 1) for _ in range(300)]
    lines = "".join(f"aux q{k}={formula}\n" for k, formula in enumerate(formulas))
    model = load(f"par a=2,b=3,c=.5\nx'=0\ninit x=1.5\n{lines}@ total=0,bound=1e300\ndone\n")
    ours = np.array(list(aux_at(model, [1.5]).values()))
    theirs = xppaut_output(tmp_path)[0, 2:]
    # XPPAUT divides by a tiny number instead of by zero.
    by_zero = ~np.isfinite(ours) | (np.abs(theirs) > 1e12)
    assert by_zero.mean() < 0.15
    differ = ~by_zero & ~np.isclose(ours, theirs, rtol=1e-6, atol=1e-12)
    assert [formulas[k] for k in np.flatnonzero(differ)] == []


@pytest.mark.filterwarnings("ignore::sweep.errors.SweepWarning")
@pytest.mark.parametrize(
    ("formula", "from_xppaut"),
    [("x^3^2", 64), ("-x^2", -4), ("1+x<4", 2), ("1&x*3", 3), ("mod(-7,-1-x)", -4), ("heav(0)", 1)],
)
def test_precedence_where_xppaut_is_unusual(formula, from_xppaut, load):
    assert rates_at(load(f"x'={formula}"), [2]) == [from_xppaut]


def test_what_becomes_a_parameter_a_start_and_an_aux(load):
    model = load(FILES["abbreviations"])
    assert (model.name, model.species, model.initial) == ("model", ("Prey", "pred"), [3, 1.5])
    assert model.params == {"r": 1.2, "K": 6, "A": 0.9, "h": 0.5, "m": 0.3, "unused": 0}
    assert list(model.aux) == ["Total", "P.E."]


@pytest.mark.filterwarnings("error")
def test_a_lone_percent_and_a_repeated_aux_need_no_warning(load):
    model = load("%\nx'=-x\naux y=2*x\naux Y = 2 * x\nDone")
    assert aux_at(model, [3]) == {"y": 6}


def test_text_that_ends_the_file_is_pointed_out(load):
    with pytest.warns(SweepWarning, match="line 2.*read only up to here"):
        assert load("x'=-x\ndata of 2001\ny'=1").species == ("x",)


def test_a_derived_parameter_follows_a_swept_one(load):
    assert rates_at(load("par a=1\n!b=2*a\nx'=b"), [0], a=4.0) == [8]


def test_the_last_start_counts_and_the_default_is_zero(load):
    assert load("x'=1\ny'=1\nx(0)=2\ninit x=3").initial == [3, 0]


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("y'=-delay(x,2)", "Delays (delay)"),
        ("f(u)=DEL_SHFT(x,1,u)", "Delays (del_shft)"),
        ("wiener w", "Noise (wiener)"),
        ("y'=normal(0,1)", "Noise and random numbers (normal)"),
        ("aux r=ran(1)", "(ran)"),
        ("markov z 2", "(markov)"),
        ("global 1 x-1 {x=0}\n@ total=9, METH=Discrete", "not supported in a map"),
        ("global 0 x-1 {x=0}", "only global 0 t is read"),
        ("global 2 x-1 {x=0}", "with the sign 1, -1 or 0"),
        ("g -1 {x<1} {x=0}", "only ever 0 or 1"),
        ("global 1 x {y=0}", "no variable or parameter"),
        ("global 1 x {arret=x}", "only a number"),
        ("y(t)=int{exp(-t)#x}", "Volterra"),
        ("y'=int[.5]{1#y}", "Volterra"),
        ("volt y=x", "Volterra"),
        ("0= x+y", "Algebraic"),
        ("table w w.tab", "There is no file"),
        ("table w model.ode", "no table of XPPAUT"),
        ("table w @ w.tab", "two arguments"),
        ("table w % 1 0 1 t", "needs from 2"),
        ("table w % 3 0 1 x*t", "no variable"),
        ("table w % 3 0 1 1/t", "no finite value at t = 0"),
        ("special k=conv(even,9,2,w,x)", "(special)"),
        ("export {x} {y}", "(export)"),
        ("#include more.ode", "#include"),
        ("y'=besselj(0,x)", "Bessel"),
        ("par a=1/2", "XPPAUT would misread"),
        ("par a=0,5", "decimal points"),
        ("par X=1", "defined twice"),
        ("init z=1", "no equation"),
        ("y[1..2]'=[2*j]", "does not compute [2*j]"),
        ("y[j]'=1", "needs a range"),
        ("%[1..2]", "never closed"),
        ("!a=2*x", "cannot depend on variables"),
        ("y'=shift(x,5)", "leaves the names"),
        ("y' -x", "An = is needed"),
        ("dy dt=-x", "take this for done"),
        ("y[1..999999999]'=1", "limit"),
        ("y'=sum(0,999999999)of(x)", "limit"),
        ("y'=" + "not " * 999 + "x", "limit"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals_give_the_name_and_the_line(line, named, load):
    with pytest.raises(ParseError, match=r"model\.ode, line 3, column") as caught:
        load(f"x'=1+\\\n  x\n{line}\ndone")
    assert named in str(caught.value)


def test_an_error_in_a_continued_array_points_into_the_file(load):
    with pytest.raises(ParseError, match="line 2, column 8: Unknown name 'u0'"):
        load("u[1..2]'=u[j]\\\n +[j]*(u[j-1])")


@pytest.mark.parametrize(
    ("line", "words", "rate"),
    [
        ("z=x-1<0", "each side in brackets", 2),
        ("z=w+1\nw=x", "used before its definition", 3),
        ("@ t0=5\nz=t", "time 0 is t = 5", 5),
        ("x(0)=2*pi\nz=1", "only a leading number", 1),
        ("low dose z=2\nz=1", "is skipped.*begin it with #", 1),
        ("+3*x\nz=1", "goes on from the line above", 1),
        ("with noise\nz=1", "is skipped", 1),
        ("par a=1 % z=4", "counts, as in XPPAUT", 4),
        ("aux q=[1..2]\nz=1", "this one is 'q_2'", 1),
        ("b x-x'\nz=1", "bdry", 1),
        ("set fast {x=2}\nz=1", "Named sets", 1),
        ("table f % 2 0 1 c*t\n!c=3\nz=f(x)", "XPPAUT would take 0", 6),
        ("global 1 x {out_put=1}\nz=1", "out_put is not used", 1),
        ("@ fold=x\nz=1", "not wrapped", 1),
        ("# note \\\nz=2\nz=1", "next line is a comment", 1),
    ],
)
def test_nothing_doubtful_passes_in_silence(line, words, rate, load):
    with pytest.warns(SweepWarning, match=f"line 2.*{words}"):
        model = load(f"x'=z\n{line}")
    assert rates_at(model, [2]) == [rate]


def test_xppauts_own_examples_load_or_are_refused_by_line():
    paths = sorted(Path("/usr/share/doc/xppaut/examples/ode").glob("*.ode"))
    if not paths:
        pytest.skip("XPPAUT's examples are not installed")
    loaded = 0
    for path in paths:
        try:
            with warnings.catch_warnings(action="ignore", category=SweepWarning):
                loaded += bool(sweep.load_model(path).species)
        except ParseError as error:
            assert f"{path.name}, line " in str(error)
    assert loaded > len(paths) / 2
