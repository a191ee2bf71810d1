import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sweep.store.layout import Chunking


@given(st.lists(st.integers(1, 7), min_size=1, max_size=4), st.integers(1, 500))
def test_each_chunk_is_both_a_box_and_a_range(shape, most):
    chunking = Chunking.of_at_most(tuple(shape), most)
    numbers = np.arange(np.prod(shape)).reshape(shape)
    assert min(most, numbers.size) / 4 <= chunking.size <= most
    covered = []
    for number in range(len(chunking)):
        steps = zip(chunking.position(number), chunking.chunk, strict=True)
        box = numbers[tuple(slice(at * step, (at + 1) * step) for at, step in steps)]
        assert box.ravel().tolist() == list(chunking.trajectories(number))
        covered += chunking.trajectories(number)
    assert covered == list(range(numbers.size))
