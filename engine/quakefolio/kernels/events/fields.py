"""Sorting the rows of ground-motion fields."""

import numpy as np

from quakefolio.kernels.compile import kernel


@kernel
def order_by_key(keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A stable counting sort of keys from 0 to count − 1: the order, and where each key's run begins and ends."""
    starts = np.zeros(count + 1, np.int64)
    for key in keys:
        starts[key + 1] += 1
    for key in range(count):
        starts[key + 1] += starts[key]
    order, free = np.empty(len(keys), np.int64), starts.copy()
    for row in range(len(keys)):
        order[free[keys[row]]] = row
        free[keys[row]] += 1
    return order, starts
