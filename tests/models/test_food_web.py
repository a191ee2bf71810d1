import numpy as np
import pytest

from support.rates import rates_at
from sweep.errors import InputError
from sweep.models import food_web

RANDOM = np.random.default_rng(1)
a, b, loss, n = RANDOM.uniform(0.3, 2, (4, 5))
c1, d2, c3, r, epsilon = RANDOM.uniform(0.1, 0.9, 5)


def expected(variant):
    """Each link as a flow from prey to predator, beside the paper's polynomial of growth."""
    A, B, C, D, E = range(5)
    first = 1 - r if variant == "final" else 1
    links = {(A, B): c1, (B, D): d2 * first, (B, E): d2 * r, (C, E): c3 * first, (C, D): c3 * r}
    food = np.array([n[B], n[D] + n[E], n[D] + n[E]])
    fed = np.append(food / (food + epsilon), [1, 1])
    rates = {
        "logistic": a * n - b * n**2,
        "cubic": a * n**2 - b * n**3 - loss * n,
        "allee": 2 * a * b * n**2 - b * n**3 + (loss - a**2) * n,
        "final": (2 * a * b * n**2 - b * n**3) * fed + (loss - a**2) * n,
    }[variant]
    for (predator, prey), strength in links.items():
        rates[predator] += strength * n[predator] * n[prey]
        rates[prey] -= strength * n[predator] * n[prey]
    return rates


@pytest.mark.parametrize("variant", ["logistic", "cubic", "allee", "final"])
def test_the_equations_are_the_papers_with_its_misprints_mended(variant):
    params = {"a": a, "b": b, "c1": c1, "d2": d2, "c3": c3, "r": r}
    params |= {} if variant == "logistic" else {"l": loss}
    params |= {"epsilon": epsilon} if variant == "final" else {}
    found = rates_at(food_web(variant=variant, **params), n)
    np.testing.assert_allclose(found, expected(variant), rtol=1e-12)


def test_the_values_that_the_paper_gives_are_the_defaults():
    assert (food_web().params["r"], food_web().params["epsilon"]) == (0.1, 0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variant": "alee"}, "allee"),
        ({"variant": "logistic", "epsilon": 0.1}, "Unknown parameter 'epsilon'"),
        ({"a": [1, 2]}, "shape"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        food_web(**options)
