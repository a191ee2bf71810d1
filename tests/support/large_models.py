"""One model on a network, dy/dt = y (r - y) + D Σ (neighbour - y), written in many ways."""

import jax.numpy as jnp
import numpy as np


def path(size):
    return np.column_stack([np.arange(size - 1), np.arange(1, size)])


def ring(size):
    return np.column_stack([np.arange(size), np.roll(np.arange(size), -1)])


def star(size):
    return np.column_stack([np.zeros(size - 1, int), np.arange(1, size)])


def shuffled(size):
    return np.random.default_rng(0).permutation(size)[path(size)]


def laplacian(edges):
    links = np.zeros((edges.max() + 1,) * 2)
    links[tuple(edges.T)] = links[tuple(edges.T[::-1])] = 1
    return links - np.diag(links.sum(axis=1))


def neighbours(edges):
    return [np.flatnonzero(row > 0).tolist() for row in laplacian(edges)]


def _slices(y, p, edges):
    return p.D * jnp.concatenate([y[1:2] - y[:1], y[2:] - 2 * y[1:-1] + y[:-2], y[-2:-1] - y[-1:]])


def _pad(y, p, edges):
    return p.D * jnp.diff(jnp.pad(y, 1, mode="edge"), 2)


def _roll(y, p, edges):
    return p.D * (jnp.roll(y, 1) - 2 * y + jnp.roll(y, -1))


def _at_slices(y, p, edges):
    flow = p.D * jnp.diff(y)
    return jnp.zeros_like(y).at[:-1].add(flow).at[1:].add(-flow)


def _at_each(y, p, edges):
    rates = jnp.zeros_like(y)
    for i, j in edges.tolist():
        flow = p.D * (y[j] - y[i])
        rates = rates.at[i].add(flow).at[j].add(-flow)
    return rates


def _scalars(y, p, edges):
    return jnp.array([p.D * sum(y[j] - y[i] for j in js) for i, js in enumerate(neighbours(edges))])


def _matrix(y, p, edges):
    return p.D * laplacian(edges) @ y


def _diagonals(y, p, edges):
    beside = jnp.diag(jnp.full(len(y) - 1, p.D, y.dtype), 1)
    return (beside + beside.T) @ y - (beside + beside.T).sum(axis=1) * y


def _masked(y, p, edges):
    return p.D * ((laplacian(edges) > 0) * (y - y[:, None])).sum(axis=1)


def _indices(y, p, edges):
    flow = p.D * (y[edges[:, 1]] - y[edges[:, 0]])
    return jnp.zeros_like(y).at[edges[:, 0]].add(flow).at[edges[:, 1]].add(-flow)


def _hub(y, p, edges):
    flow = p.D * (y[0] - y[1:])
    return jnp.concatenate([-flow.sum(keepdims=True), flow])


WAYS = {
    "slices": (_slices, path),
    "pad": (_pad, path),
    "roll": (_roll, ring),
    "at slices": (_at_slices, path),
    "at each": (_at_each, ring),
    "scalars": (_scalars, shuffled),
    "scalar star": (_scalars, star),
    "matrix": (_matrix, path),
    "diagonals": (_diagonals, path),
    "masked": (_masked, ring),
    "indices": (_indices, shuffled),
    "hub": (_hub, star),
}


def written(way, size):
    """The rates, and the Laplacian of their network."""
    movement, network = WAYS[way]
    edges = network(size)
    return lambda t, y, p: y * (p.r - y) + movement(y, p, edges), laplacian(edges)


def as_text(edges):
    return [
        f"dy{i}/dt = y{i}*(r[{i}] - y{i})" + "".join(f" + D*(y{j} - y{i})" for j in others)
        for i, others in enumerate(neighbours(edges))
    ]
