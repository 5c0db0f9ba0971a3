"""Putting like rows together: their classes, and counts and sums per group."""

import numpy as np

from quakefolio.kernels.compile import kernel_when_large


@kernel_when_large(lambda group, values, groups: len(values) + groups)
def sum_by_group(group: np.ndarray, values: np.ndarray, groups: int) -> np.ndarray:
    """total[g] = Σ values[group = g], without the NaNs, in the values' unit. NaN where a group has only those."""
    total, known = np.zeros(groups), np.zeros(groups, np.bool_)
    current, running, seen = 0, 0.0, False
    for i in range(len(values)):
        if group[i] != current:  # groups come in runs, and a run's sum can stay in a register
            total[current] += running
            known[current] |= seen
            current, running, seen = group[i], 0.0, False
        if not np.isnan(values[i]):
            running += values[i]
            seen = True
    if groups:
        total[current] += running
        known[current] |= seen
    for g in range(groups):
        if not known[g]:
            total[g] = np.nan
    return total


@kernel_when_large(lambda group, values, total: len(values))
def add_by_group(group: np.ndarray, values: np.ndarray, total: np.ndarray) -> None:
    """total[g] += Σ values[group = g], in the values' unit. No group may be negative."""
    for i in range(len(values)):
        total[np.uint64(group[i])] += values[i]


@kernel_when_large(lambda values, bounds, *_: len(values) * len(bounds))
def bounds_exceeded(values: np.ndarray, bounds: tuple[float, ...], if_unknown: int, counts: np.ndarray) -> None:
    """counts[i] = how many of `bounds`, in the values' unit, lie below values[i]; or `if_unknown` for NaN."""
    for i in range(len(values)):
        count = 0
        for bound in bounds:
            count += values[i] > bound
        counts[i] = if_unknown if np.isnan(values[i]) else count


@kernel_when_large(lambda codes, counts: len(codes) * len(counts))
def count_codes(codes: np.ndarray, counts: np.ndarray) -> None:
    """counts[c] = how many of the bytes `codes` are c. A pass for each vectorises, which `bincount` does not."""
    for code in range(len(counts)):
        count = 0
        for i in range(len(codes)):
            count += codes[i] == np.uint8(code)
        counts[code] = count
