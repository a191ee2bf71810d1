"""Reaction-diffusion Jacobians on [0, 1], built from their definition."""

import numpy as np


def with_diffusion(reaction, D, boundary="zero_flux"):
    """(blocks, coupling, periodic) from the reaction's blocks, (cells, species, species)."""
    cells, species, _ = reaction.shape
    coupling = np.broadcast_to(D, (species,)) * float(cells) ** 2
    diagonal = np.full(cells, -2.0)
    diagonal[[0, -1]] = {"zero_flux": -1, "absorbing": -3, "periodic": -2}[boundary]
    return reaction + diagonal[:, None, None] * np.diag(coupling), coupling, boundary == "periodic"


def dense(blocks, coupling, periodic):
    cells, species, _ = blocks.shape
    beside = np.eye(cells, k=1) + periodic * np.eye(cells, k=1 - cells)
    matrix = np.kron(beside + beside.T, np.diag(coupling)).reshape(cells, species, cells, species)
    matrix[np.arange(cells), :, np.arange(cells), :] += blocks
    return matrix.reshape(cells * species, -1)


def predator_prey_blocks(cells, k=0.4, m=0.3):
    """At each location's own equilibrium: with the predator where it can live."""
    x = (np.arange(cells) + 0.5) / cells
    alone = (1 - x) / 0.02
    prey = np.minimum((m + x) / np.maximum(0.1 * (1 - k * (m + x)), 1e-9), alone)
    saturation = 1 + 0.1 * k * prey
    predator = 0.2 * (alone - prey) * saturation
    eaten, gained = 0.1 * prey / saturation, 0.1 * predator / saturation**2
    rows = [[1 - x - 0.04 * prey - gained, -eaten], [gained, eaten - m - x]]
    return np.moveaxis(np.array(rows), -1, 0)
