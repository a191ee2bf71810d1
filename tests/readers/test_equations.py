import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from support.rates import aux_at, rates_at, start_of
from sweep.errors import InputError, ParseError, SweepWarning
from sweep.model.equations.operations import FUNCTIONS, OPERATIONS
from sweep.model.params import Params

from_equations = sweep.Model.from_equations

GRAZING = """
# A consumer with a saturating appetite
dN/dt = r*N*(1 - N/K)
        - eaten(N)*P
P' = ε*eaten(N)*P - μ*P
eaten(u) = a*u / (1 + a*h*u)
K = max(2*x, 1e-3)
r = 1.5, a = 2; h = 1/4
N(0) = 0.9*K
P(0) = 0.1
aux total = N + P
"""
PARAMS = {"x": 2.0, "epsilon": 0.5, "µ": 0.3}


def grazing(N, P):
    eaten = 2 * N / (1 + 0.5 * N)
    return [1.5 * N * (1 - N / 4) - eaten * P, 0.5 * eaten * P - 0.3 * P]


def test_helpers_parameters_starts_and_aux():
    model = from_equations(GRAZING, PARAMS, nonnegative=True, name="grazing")
    assert (model.species, model.name, model.nonnegative) == (("N", "P"), "grazing", True)
    assert model.params == {"r": 1.5, "a": 2, "h": 0.25, **PARAMS}
    np.testing.assert_allclose(rates_at(model, [3, 0.7]), grazing(3, 0.7), rtol=1e-14)
    np.testing.assert_allclose(start_of(model, x=5.0), [9, 0.1])
    assert aux_at(model, [3, 0.5]) == {"total": 3.5}


@pytest.mark.parametrize(
    "equations",
    [
        "dN/dt = a*N - N*P\ndP/dt = N*P - P",
        ["N' = a*N - N*P", "P'(t) = N(t)*P(t) - P(t)"],
        {"N": "a*N - N*P", "dP/dt": "N*P - P"},
        "\ufeff% from MATLAB\r\nN′ = a.*N − ...\r\n  N·P;\r\nP’ = (N\xa0×\r\n P) – P;\r\n",
    ],
)
def test_ways_to_write_one_model(equations):
    model = from_equations(equations, {"a": 2})
    assert model.species == ("N", "P")
    assert rates_at(model, [3, 5]).tolist() == [-9, 10]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-y^2", -9),
        ("y^a^a", 81),
        ("a**y**a", 512),
        ("a^-y*4", 0.5),
        ("y/a/a", 0.75),
        ("y - a - 1", 0),
        ("y²*a⁻¹", 4.5),
        ("y*-a", -6),
        ("1 + y < a + 3", 1),
        ("(y > a) + (y >= 3) - (y != 3)", 2),
        ("y < a | y > 0 & a > 0", 1),
        ("if(y > a, 1, log(-y))", 1),
        ("min(y, a, 7) + max(y, a)", 5),
        ("mod(-y, a)", 1),
        ("heav(y - 3) + heav(-a)", 1),
        ("e^a + sin(π/a)", math.exp(2) + 1),
        ("ln(y) + log(y) + log10(100)*log2(a)", 2 * math.log(3) + 2),
        ("erf(a) + lgamma(y) + sigmoid(a - 2)", math.erf(2) + math.log(2) + 0.5),
        ("m[1] + A[1, 0] + t", 6 + 3 + 0.25),
        ("7", 7),
    ],
)
def test_values(formula, expected):
    model = from_equations({"y": formula}, {"a": 2, "m": [5, 6], "A": [[1, 2], [3, 4]]})
    assert rates_at(model, [3], t=0.25) == pytest.approx([expected], rel=1e-14)


def test_own_names_come_before_built_in_ones():
    model = from_equations("y' = e^2 + exp(lambda) + sign*sign(y)", {"e": 3, "λ": 0, "sign": 4})
    assert rates_at(model, [-1]) == [6]


def test_params_set_a_number_in_the_text_but_never_a_formula():
    assert from_equations("y' = α*y; α = 1", {"alpha": 3}).params == {"alpha": 3}
    with pytest.raises(ParseError, match="'K' is defined here and in params"):
        from_equations("y' = K*y; K = 2*x", {"K": 3, "x": 1})


def test_a_rare_species_keeps_its_digits():
    assert rates_at(from_equations("y' = 1 - exp(-5*y)"), [1e-60]) == pytest.approx([5e-60], abs=0)


def test_it_traces_to_no_more_than_the_same_model_in_jax():
    def by_hand(t, y, p):
        eaten = y[0] ** 2 / (1 + y[0] ** 2) * y[1]
        return jnp.stack([p.r * y[0] - eaten, eaten - y[1]])

    def primitives(rhs):
        jaxpr = jax.make_jaxpr(rhs)(0.0, jnp.ones(2), Params({"r": 1.0}))
        return [each.primitive.name for each in jaxpr.eqns]

    parsed = from_equations("N' = r*N - f(N)*P; P' = f(N)*P - P; f(u) = u^2/(1 + u^2); r = 1")
    assert "pow" not in primitives(parsed.rhs)
    assert len(primitives(parsed.rhs)) <= len(primitives(by_hand))


def test_it_survives_pickling():
    model = pickle.loads(pickle.dumps(from_equations(GRAZING, PARAMS)))
    np.testing.assert_allclose(rates_at(model, [3, 0.7]), grazing(3, 0.7))
    np.testing.assert_allclose(start_of(model), [3.6, 0.1])


def test_starts_as_formulas():
    starts = {"list": ["K/2", 1], "named": {"P": "2*x", "N": 1e-60}, "text": "min(x, 1), K"}
    model = from_equations(GRAZING, PARAMS, initial=starts)
    found = {label: start_of(model, start).tolist() for label, start in model.initial.items()}
    assert found == {"list": [2, 1], "named": [1e-60, 4], "text": [1, 4]}
    assert start_of(from_equations(GRAZING, PARAMS, initial={"P": 1, "N": "K"})).tolist() == [4, 1]


def test_species_sets_the_order():
    model = from_equations("a' = 1; b' = a; a(0) = 5; b(0) = 6", species=["b", "a"])
    assert (rates_at(model, [0, 7]).tolist(), model.initial) == ([7, 1], [6, 5])


@pytest.mark.parametrize(
    ("line", "column", "words"),
    [
        ("y' = alhpa*y", 6, "Did you mean 'alpha'"),
        ("y' = alphay", 6, "write alpha*y"),
        ("y' = 2y", 7, "Multiply with *"),
        ("y' = alpha(1 - y)", 6, "write alpha*("),
        ("y' = epx(y)", 6, "Did you mean 'exp'"),
        ("y' = exp(y, 2)", 6, "takes 1 argument"),
        ("y' = y*(1 - y\nz' = 1", 8, "never closed"),
        ("y' = y)", 7, "closes no bracket"),
        ("y' = y +", 9, "the line ends"),
        ("y' = 0,5*y", 7, "like 0.5"),
        ("y' = e*y", 6, "Unknown name 'e'"),
        ("y' = y % 2", 8, "mod(a, b)"),
        ("y' = 0 < y < 1", 12, "cannot be chained"),
        ("y' = y + 1/0", 11, "no finite value"),
        ("y' = 1e999", 6, "no finite value"),
        ("y' = m*y", 6, "like m[0]"),
        ("y' = m[2]", 6, "Count from 0 to 1"),
        ("y' = y(t - 1)", 6, "Delays are not supported"),
        ("y'' = -y", 3, "Only first derivatives"),
        ("y(t+1) = y", 1, "Maps and rates cannot be mixed"),
        ("every 1: alpha = 2", 10, "'alpha' is no species"),
        ("every 1: x = 0; x = 1", 17, "join it to the event"),
        ("every 1: x = 0, x = 1", 17, "sets 'x' twice"),
        ("every x: x = 0", 7, "not on species or time"),
        ("every 0: x = 0", 1, "above zero"),
        ("at -1: x = 0", 1, "starts at t = 0"),
        ("at 1", 1, "does nothing"),
        ("when x: stop", 6, "is a comparison"),
        ("when alpha > 1: stop", 12, "never changes"),
        ("when mod(t, 2) == 0: x = 0", 16, "write every"),
        ("when x > 1 and t > 2: stop", 12, "with & or |"),
        ("y' = interp(t, [0, alpha], [1, 2])", 16, "plain numbers"),
        ("y' = held(t, [0, 1, 2], m)", 25, "3 points, but 2 values"),
        ("dy/dx = y", 1, "not a derivative in time"),
        ("x' = 2", 1, "defined twice: also on line 1"),
        ("t = 2", 1, "is the time"),
        ("f(u) = f(u - 1)", 1, "defined by itself (f -> f)"),
        ("f(u) = u + typo", 12, "Unknown name 'typo'"),
        ("x(0) = x", 8, "not on species or time"),
        ("x(0) = 1; y' = 1", 1, "'y' has no start"),
        ("y' = __import__('os').getcwd()", 22, "no meaning here"),
    ],
)
def test_errors_give_the_line_the_column_and_a_mend(line, column, words):
    with pytest.raises(ParseError) as caught:
        from_equations(f"x' = 1\n{line}", {"alpha": 1, "m": [1, 2]})
    assert f"line 2, column {column}:" in str(caught.value)
    assert words in str(caught.value)


def test_an_unknown_option_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'nonnegative'"):
        from_equations("y' = y", non_negative=True)


def chain_of_functions(count, body):
    lines = [f"f{k + 1}(u) = {body.format(f'f{k}')}" for k in range(count)]
    return "\n".join(["f0(u) = sin(u)", *lines, f"y' = f{count}(y)"])


@pytest.mark.parametrize(
    "text",
    [
        "y' = " + "(" * 5000 + "y" + ")" * 5000,
        "y' = " + "-" * 5000 + "y",
        "y' = " + "y^" * 5000 + "y",
        "y' = y" + " " * 1_000_000,
        "y' = y" + "+y" * 150_000,
        chain_of_functions(60, "{0}(u) + {0}(u + 1)"),
        chain_of_functions(2000, "{0}(u)"),
        "\n".join(f"y{k}' = 1" for k in range(2001)),
    ],
    ids=["brackets", "signs", "powers", "characters", "tokens", "doubling", "calls", "species"],
)
def test_input_past_a_limit_is_refused(text):
    with pytest.raises(ParseError, match="limit"):
        from_equations(text)


def test_long_input_within_the_limits_is_read():
    helpers = "\n".join(f"h{k} = h{k + 1} + 1" for k in range(1500))
    nested = "1+1*abs(" * 59 + "0" + ")" * 59
    model = from_equations(f"y' = h0{' + 1' * 3000} + {nested}\n{helpers}\nh1500 = y")
    assert rates_at(model, [1]) == [1 + 1500 + 3000 + 59]


def test_every_function_but_lgamma_runs_on_the_fast_backend():
    arguments = {1: "y/2", 2: "y/2, a", 3: "y/2, a, y"}
    calls = [
        f"{name}({'2 + y' if name == 'acosh' else arguments[OPERATIONS[operation].arity]})"
        for name, operation in FUNCTIONS.items()
        if name != "lgamma"
    ]
    model = from_equations({"y": f"0.5 + ({' + '.join(calls)})/100 - y"}, {"a": 0.7}, initial=[0.5])
    steady = sweep.run(model, backend="simd")["state"].values.ravel()
    assert 0 < steady < 1
    assert rates_at(model, steady) == pytest.approx([0], abs=1e-9)


def test_a_misspelt_override_of_a_number_in_the_text_gets_a_warning():
    with pytest.warns(SweepWarning, match="do not use 'R'.*'r'"):
        sweep.Model.from_equations("N' = -r*N; r = 1", {"R": 2})


@pytest.mark.filterwarnings("error")
def test_a_parameter_that_is_used_or_like_no_other_gets_none():
    model = sweep.Model.from_equations("N' = R - r*N; r = 1", {"R": 2, "x": 0})
    assert list(model.params) == ["r", "R", "x"]
