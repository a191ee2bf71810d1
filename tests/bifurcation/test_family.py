"""The scales and the angles that every branch is measured by."""

import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from sweep.bifurcation.equations import Equations
from sweep.bifurcation.family import Family
from sweep.bifurcation.work import Work
from sweep.dynamics.scales import typical_sizes
from sweep.grid.targets import find_target


def equations(model):
    targets = (find_target(model, "a"),)
    return Equations(model, model.params, targets, np.array([[0.5, 1.0]]), Work())


@pytest.mark.parametrize(("waves", "is_angle"), [(1, True), (2, True), (1 + 1e-7, False)])
def test_an_angle_repeats_in_a_whole_turn(waves, is_angle):
    model = sweep.Model(lambda t, y, p: p.a - jnp.sin(p.n * y), ["y"], {"a": 0.7, "n": waves})
    assert Family(equations(model), np.ones(1)).angles.item() == is_angle


def test_terms_that_cancel_give_no_scale():
    """The effect of y on the first diagonal entry is 10 y - 10 y. Both are shares, below 1."""

    def rhs(t, u, p):
        x, y = u
        return [5 * (1 - x - y) ** 2 - 10 * x * y, p.a * (1 - x - y) - 0.1 * y - 10 * x * y]

    found = equations(sweep.Model(rhs, ["x", "y"], {"a": 1.0}))
    sizes = typical_sizes(found.field, found.theta(np.array([[0.7]])), np.zeros(0))
    assert ((sizes >= 0.01) & (sizes <= 1)).all()
