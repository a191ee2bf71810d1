"""Arrays that are worked out from a trace alone, such as proofs of a model's form."""

import json
from collections.abc import Callable, Sequence

import numpy as np

from sweep_kernels.cache import folder
from sweep_kernels.cache.keys import key_if_sure
from sweep_kernels.cache.surroundings import surroundings


def remembered(find: Callable[[], Sequence[np.ndarray]]) -> list[np.ndarray]:
    """What `find` gives. It is known by all that it closes over, and must have no other effect."""
    key = key_if_sure(lambda: (find, surroundings()))
    if key and (entry := folder.read(key)):
        return [
            np.array(values, dtype).reshape(shape) for values, dtype, shape in json.loads(entry)
        ]
    found = list(find())
    if key:
        listed = [(each.tolist(), each.dtype.name, each.shape) for each in found]
        folder.write(key, json.dumps(listed).encode())
    return found
