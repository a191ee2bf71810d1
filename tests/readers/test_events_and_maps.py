"""Events, maps and lookups in equations as text."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from support.rates import rates_at
from sweep.errors import ParseError
from sweep.model.params import Params

from_equations = sweep.Model.from_equations


def called(function, model, *arguments):
    with jax.enable_x64(True):
        return jax.tree.map(float, function(*arguments, Params(model.params)))


def test_the_times_of_events():
    model = from_equations(
        """
        N' = 0; T = 2; at = 1; when(u) = u
        at 1, 2.5: N = 0
        at t = T: N = 0
        at dates: N = 0
        cull: every T from 0.5: N = 0
        every 2*T: stop
        """,
        {"dates": [3, 4]},
    )
    *plain, last = model.events
    assert [each.at for each in plain] == [(1, 2.5), "T", "dates", 0.5]
    assert [each.every for each in plain] == [None, None, None, "T"]
    assert (called(last.every, model), last.stop, last.change) == (4, True, None)
    assert (plain[-1].name, model.params["at"]) == ("cull", 1)


def test_all_that_one_event_sets_comes_from_the_state_before_it():
    text = "N' = 0; P' = 0; both = N + P\nevery 1:\n  N = P\n  P += both + t\nh = 3"
    model = pickle.loads(pickle.dumps(from_equations(text, events=["at 2: N *= h, P = N"])))
    changes = [called(each.change, model, 10.0, jnp.array([1.0, 2.0])) for each in model.events]
    assert changes == [{"N": 2, "P": 15}, {"N": 3, "P": 1}]


@pytest.mark.parametrize(
    "condition", ["N > P", "2*N <= P", "N > 1 & P < 2", "N >= 1 | not(P > 1 & t > 1)"]
)
def test_an_event_comes_as_its_condition_becomes_true(condition):
    model = from_equations(f"N' = {condition}; P' = 0\nwhen {condition}: stop")
    (event,) = model.events
    for t, *y in np.random.default_rng(0).uniform(0, 3, (20, 3)):
        gap = called(event.when, model, t, y) * {"up": 1, "down": -1}[event.direction]
        assert (gap > 0) == rates_at(model, y, t)[0]


@pytest.mark.parametrize(
    ("equations", "options"),
    [
        ("N(t+1) = 3*N(t); P(t+1) = N(t+1) + P*N", {}),
        ("N[t+1] = 3*N[t]; P[t + 1] = N[t+1] + P[t]*N[t]", {}),
        ("P_{t+1} = N_{t+1} + P_t*N_{t}; N_{t+1} = 3*N_t", {"species": ["N", "P"]}),
        ("N' = 3*N; P' = 3*N + P*N", {"discrete": True}),
        ({"N": "3*N", "P": "N(t+1) + P*N"}, {"discrete": True}),
    ],
)
def test_the_spellings_of_a_map(equations, options):
    model = from_equations(equations, **options)
    assert model.discrete
    assert rates_at(model, [2, 5]).tolist() == [6, 16]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("N(t+1) = N(t-1)", "Delays are not supported"),
        ("N(t+1) = N_t-1", "may mean another time"),
        ("N(t+1) = P(t+1); P(t+1) = N(t+1)", "defined by itself"),
        ("N(t+2) = N", r"A map is written N\(t\+1\)"),
    ],
)
def test_what_is_no_map_is_refused(text, words):
    with pytest.raises(ParseError, match=words):
        from_equations(text)


def test_lookups_agree_with_numpy():
    model = from_equations(
        """
        x' = interp(t, [0, 1, 3],
                       [2, 2*a, -1])
        y' = held(t, [0, 1, 3], levels) + interp(2.5, [1, 3], [0, 4]) + held(9, [1, 3], [0, 10])
        """,
        {"a": 2, "levels": [5, 6, 7]},
    )
    times = np.array([-1, 0, 0.5, 1, 2.5, 3, 9])
    with jax.enable_x64(True):
        x, y = jax.jit(jax.vmap(lambda t: model.rhs(t, None, Params(model.params))))(times).T
    np.testing.assert_allclose(x, np.interp(times, [0, 1, 3], [2, 4, -1]))
    np.testing.assert_allclose(y, np.array([5, 5, 5, 6, 6, 7, 7]) + 13)
