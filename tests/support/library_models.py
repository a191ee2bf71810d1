"""Rates whose traces hold functions and objects of libraries. Each depends on the number `c`."""

import equinox as eqx
import jax
import lineax
import numpy as np
import optimistix

import sweep
from sweep.model.tracing import model_fingerprint


def fingerprints(c):
    matrix = np.array([[2.0, c], [0.5, 3.0]])

    def solve(t, y, p):
        operator = lineax.FunctionLinearOperator(lambda v: matrix @ v, jax.eval_shape(lambda: y))
        return -lineax.linear_solve(operator, y, lineax.LU()).value

    def root(t, y, p):
        newton = optimistix.Newton(1e-8, 1e-8)
        return -optimistix.root_find(lambda z, a: z**3 + matrix @ z - a, newton, y, y).value

    def drawn(t, y, p):
        return jax.random.uniform(jax.random.key(int(c)), (2,)) - y

    def checked(t, y, p):
        jax.debug.callback(print, y)
        return -c * eqx.error_if(y, y[0] > 1e30, "Too many.")

    models = (sweep.Model(rhs, ["u", "v"]) for rhs in (solve, root, drawn, checked))
    return [model_fingerprint(model) for model in models]
