"""The eigenvalues of one small matrix, by the same operations in every lane.

It is LAPACK's method: set aside what is triangular, balance the rest, reduce it to Hessenberg form
and apply Francis's double shift (Golub & Van Loan 2013, 7.5). Masks stand in for moving bounds.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.stability import pair

_EPS = float(np.finfo(np.float64).eps)
_MOST_BALANCING, _SWEEPS_PER_ROW = 64, 10
# Shifts from the corner go round in a circle on some matrices, such as a cycle of species.
_ODD_SHIFT_EVERY = 7
# A real part this small beside the matrix has lost too many digits to rounding.
_FEW_DIGITS = 1e-6


def eigenvalues(matrix: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The real and imaginary parts, rightmost first, and whether they need no second opinion."""
    matrix, coupled = _coupled_first(matrix.astype(np.float64))
    size, sure = len(matrix), jnp.abs(matrix).sum() < jnp.inf
    if size <= 2:
        return *_rightmost_first(*_of_blocks(matrix)), sure
    # What is not iterated keeps its own digits, however small it is.
    iterated = coupled & coupled[2]
    block = iterated[:, None] & iterated
    work = _balanced(jnp.where(block, matrix, 0))
    unit = _power_of_two(_log2(jnp.abs(work).max()))
    unit = jnp.where(coupled[2], unit, 1)
    work, converged = _quasi_triangular(_hessenberg(work * (1 / unit)))
    real, imag = _of_blocks(jnp.where(block, work, jnp.where(_band(size, 1), matrix, 0)))
    sure &= converged & jnp.all(~iterated | (jnp.abs(real) > _FEW_DIGITS))
    # Rounding can part a double eigenvalue into a complex pair.
    imag = jnp.where(iterated & (jnp.abs(imag) < 4 * size * _EPS), 0, imag)
    unit = jnp.where(iterated, unit, 1)
    return *_rightmost_first(real * unit, imag * unit), sure


def _band(size: int, width: int) -> np.ndarray:
    return abs(np.subtract.outer(np.arange(size), np.arange(size))) <= width


def _diagonal(matrix: jax.Array, above: int = 0) -> jax.Array:
    size = len(matrix)
    picked = jnp.where(np.eye(size, k=above, dtype=bool), matrix, 0).sum(axis=int(above >= 0))
    return picked[: size - abs(above)]


def _moved(ranks: jax.Array) -> jax.Array:
    """The permutation that takes each entry to its rank."""
    return (ranks == np.arange(len(ranks))[:, None]).astype(np.float64)


def _coupled_first(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A species that is in no loop with others goes last, and keeps only its diagonal entry."""
    size = len(matrix)
    own, before = np.eye(size, dtype=bool), np.tri(size, k=-1, dtype=bool)
    links = (matrix != 0) & ~own
    for _ in range((size + 1) // 2):
        coupled = links.any(axis=0) & links.any(axis=1)
        links &= coupled[:, None] & coupled
    ahead = jnp.where(coupled[:, None] == coupled, before, coupled)
    order = _moved(ahead.sum(axis=1))
    # A NaN that is dropped here would be in no eigenvalue, but shows that the matrix is unsound.
    matrix = jnp.where(links | own, matrix, matrix - matrix)
    return order @ matrix @ order.T, coupled.sum() > np.arange(size)


def _log2(x: jax.Array) -> jax.Array:
    """Within 0.09, from the bits."""
    return jax.lax.bitcast_convert_type(x, np.int64).astype(np.float64) * 2.0**-52 - 1023


def _power_of_two(exponent: jax.Array) -> jax.Array:
    biased = jnp.clip(jnp.round(exponent), -1000, 1000).astype(np.int64) + 1023
    return jax.lax.bitcast_convert_type(biased * 2**52, np.float64)


def _balanced(matrix: jax.Array) -> jax.Array:
    """In units that make each row as large as its column, so that the user's do not matter."""
    others = ~np.eye(len(matrix), dtype=bool)

    def improve(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        sizes = jnp.where(others, jnp.abs(carry[0]), 0)
        rows, columns = sizes.sum(axis=1), sizes.sum(axis=0)
        # All move at once, so each goes half the way.
        exponents = jnp.where((rows > 0) & (columns > 0), 0.24 * (_log2(rows) - _log2(columns)), 0)
        better = carry[0] * (_power_of_two(-exponents)[:, None] * _power_of_two(exponents))
        return better, jnp.where(jnp.abs(exponents).max() > 0.5, carry[1] - 1, 0)

    return jax.lax.while_loop(lambda carry: carry[1] > 0, improve, (matrix, _MOST_BALANCING))[0]


def _reflected(matrix: jax.Array, x: jax.Array, first: int, end: int) -> jax.Array:
    """After the Householder similarity that gathers x[first:end] in its first place."""
    places = np.arange(len(matrix))
    tail = jnp.where((places > first) & (places < end), x, 0)
    head, rest = x[first], tail @ tail
    length = jnp.sqrt(head * head + rest)
    head += jnp.where(head < 0, -length, length)
    way = jnp.where(places == first, head, tail)
    scaled = way * jnp.where(rest > 0, 1 / (length * jnp.abs(head)), 0)
    matrix -= scaled[:, None] * (way @ matrix)
    return matrix - (matrix @ way)[:, None] * scaled


def _hessenberg(matrix: jax.Array) -> jax.Array:
    for k in range(len(matrix) - 2):
        matrix = _reflected(matrix, matrix[:, k], k + 1, len(matrix))
    return matrix


def _quasi_triangular(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
    """With no block larger than two left on its diagonal, and whether that was reached."""
    size = len(matrix)
    upper, below = ~np.tri(size, k=-1, dtype=bool), np.eye(size, k=-1, dtype=bool)

    def cleaned(matrix: jax.Array) -> jax.Array:
        return jnp.where(upper | (below & (jnp.abs(matrix) > _EPS)), matrix, 0)

    def triples(matrix: jax.Array) -> jax.Array:
        links = _diagonal(matrix, -1) != 0
        return links[:-1] & links[1:]

    def improve(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        matrix, left = jnp.where(upper | below, carry[0], 0), carry[1]
        odd = left % _ODD_SHIFT_EVERY == 0
        return cleaned(_swept(matrix, triples(matrix), odd)), left - 1

    sweeps = _ODD_SHIFT_EVERY * (_SWEEPS_PER_ROW * size // _ODD_SHIFT_EVERY) - 1
    matrix, _ = jax.lax.while_loop(
        lambda carry: triples(carry[0]).any() & (carry[1] > 0), improve, (cleaned(matrix), sweeps)
    )
    return jnp.where(_band(size, 1), matrix, 0), ~triples(matrix).any()


def _swept(matrix: jax.Array, triples: jax.Array, odd: jax.Array) -> jax.Array:
    """One double shift of every block of three or more, by the corner of the last of them."""
    size = len(matrix)
    own, under, over = (_diagonal(matrix, above) for above in (0, -1, 1))
    last = triples & ~(triples & ~np.tri(size - 2, dtype=bool)).any(axis=1)
    a, b, loop, reach = (
        jnp.where(last, each, 0).sum()
        for each in (own[1:-1], own[2:], (under * over)[1:], abs(under[:-1]) + abs(under[1:]))
    )
    a, b = (jnp.where(odd, b + 0.75 * reach, each) for each in (a, b))
    loop = jnp.where(odd, -0.4375 * reach * reach, loop)
    # The first column of (matrix - one shift)(matrix - the other), for a block that begins here.
    first = (own[:-2] - a) * (own[:-2] - b) - loop + (under * over)[:-1]
    second, third = under[:-1] * (own[:-2] - a + (own[1:-1] - b)), under[:-1] * under[1:]
    for k in range(size - 1):
        x = jnp.zeros(size)
        if k < size - 2:
            opening = jnp.pad(jnp.stack([first[k], second[k], third[k]]), (k, size - k - 3))
            x = jnp.where(triples[k], opening, 0)
        if k:
            x = jnp.where(under[k - 1] != 0, matrix[:, k - 1], x)
        matrix = _reflected(matrix, x, k, k + 3)
    return matrix


def _of_blocks(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The eigenvalues of a matrix whose blocks are of one or two."""
    own = _diagonal(matrix)
    if len(own) == 1:
        return own, jnp.zeros(1)
    under = _diagonal(matrix, -1)
    upper, lower, imag = pair(own[:-1], _diagonal(matrix, 1), under, own[1:])
    opens, closes = jnp.pad(under != 0, (0, 1)), jnp.pad(under != 0, (1, 0))
    real = jnp.where(opens, jnp.pad(upper, (0, 1)), jnp.where(closes, jnp.pad(lower, (1, 0)), own))
    return real, jnp.pad(imag, (0, 1)) - jnp.pad(imag, (1, 0))


def _rightmost_first(real: jax.Array, imag: jax.Array) -> tuple[jax.Array, jax.Array]:
    before = np.tri(len(real), k=-1, dtype=bool)
    higher = jnp.where(imag == imag[:, None], before, imag > imag[:, None])
    order = _moved(jnp.where(real == real[:, None], higher, real > real[:, None]).sum(axis=1))
    return order @ real, order @ imag
