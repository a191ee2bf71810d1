"""Random symmetric Lotka-Volterra communities, and their attractors, subset by subset."""

import numpy as np

import sweep


def _rhs(t, y, p):
    return y * (p.b + p.m * p.x - y - p.a * (p.A @ y))


def community(count, seed):
    random = np.random.default_rng(seed)
    upper = np.triu(random.uniform(0, 1.8, (count, count)), 1)
    params = {"b": random.uniform(0.5, 1.5, count), "m": random.uniform(-0.8, 0.8, count)}
    params |= {"A": upper + upper.T, "x": 0.0, "a": 1.0}
    return sweep.Model(_rhs, [f"s{i}" for i in range(count)], params, nonnegative=True)


def margins(model, x, a):
    """(x, a, subset), in which bit i is species i. It is positive where the subset is stable.

    That is where it is feasible, resists every invader, and has a positive definite matrix.
    """
    p, count = model.params, len(model.species)
    growth, matrix = (
        p["b"][:, None] + p["m"][:, None] * x,
        np.eye(count) + a[:, None, None] * p["A"],
    )
    result = np.empty((len(x), len(a), 2**count))
    result[..., 0] = -growth.max(axis=0)[:, None]
    for subset in range(1, 2**count):
        inside = (subset >> np.arange(count)) % 2 == 1
        own = matrix[:, inside][:, :, inside]
        state = np.linalg.solve(own, growth[None, inside])
        invasion = growth[~inside] - matrix[:, ~inside][:, :, inside] @ state
        least = np.minimum(state.min(axis=1), -invasion.max(axis=1, initial=-np.inf))
        result[..., subset] = np.minimum(least, np.linalg.eigvalsh(own)[:, :1]).T
    return result


def by_subset(ds):
    """How many attractors of a search hold each subset of the species."""
    exists, count = ds["exists"].values, ds.sizes["species"]
    found = np.zeros((*exists.shape[:-1], 2**count), np.int8)
    for label, subset in enumerate(ds["holds"].values @ 2 ** np.arange(count)):
        found[..., subset] += exists[..., label]
    return found
