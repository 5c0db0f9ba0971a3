"""Mean losses in events: the assets of a site add into one curve of loss against intensity."""

import numpy as np

from quakefolio.kernels.compile import inline, kernel

GUIDE_SHIFT = 46
"""A float's bits, shifted by this, rise by 64 each time that it doubles."""


@inline
def interval_of(intensity: float, knots: np.ndarray, guide: np.ndarray) -> int:
    """The k with knots[k] ≤ intensity < knots[k + 1], where the knots run from 0 to infinity.

    guide[j] is that k for the smallest float whose leading bits are j more than those of knots[1].
    """
    lead = (np.float64(intensity).view(np.int64) >> GUIDE_SHIFT) - (np.float64(knots[1]).view(np.int64) >> GUIDE_SHIFT)
    k = guide[min(max(int(lead), 0), len(guide) - 1)]
    while intensity >= knots[k + 1]:
        k += 1
    return k


@kernel
def site_losses(
    row_starts: np.ndarray,
    row_event: np.ndarray,
    row_intensity: np.ndarray,
    event_rate: np.ndarray,
    knots: np.ndarray,
    guide: np.ndarray,
    cubics: np.ndarray,
    stand_site: np.ndarray,
    stand_factor: np.ndarray,
    stand_starts: np.ndarray,
    entry_curve: np.ndarray,
    entry_weight: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each stand's loss Σ weight·f(s) in every event at its site, and each entry's annual mean Σ rate·f(s).

    A stand is the entries from stand_starts[i] to stand_starts[i + 1], which share a site and a factor on its
    intensity s. Curve c is f(s) = Σ_j cubics[c, k, j]·(s − knots[k])^j on interval k. The losses are in the weights'
    unit, as the values, columns and row starts of a sparse (stand, event) matrix.
    """
    starts, longest = np.zeros(len(stand_site) + 1, np.int64), 0
    for stand, site in enumerate(stand_site):
        starts[stand + 1] = starts[stand] + row_starts[site + 1] - row_starts[site]
        longest = max(longest, row_starts[site + 1] - row_starts[site])
    losses, events, annual = np.empty(starts[-1]), np.empty(starts[-1], np.int64), np.zeros(len(entry_curve))
    # Only the intervals that a site's events fall in are worked on. Each takes a slot, in the order of first use.
    slot_of, interval_at = np.full(len(knots), -1, np.int64), np.empty(len(knots), np.int64)
    moments, summed = np.empty((len(knots), 4)), np.empty((len(knots), 4))
    row_slot, row_offset = np.empty(longest, np.int64), np.empty(longest)

    for stand, site in enumerate(stand_site):
        first, count, slots = row_starts[site], row_starts[site + 1] - row_starts[site], 0
        for row in range(count):
            intensity = row_intensity[first + row] * stand_factor[stand]
            k = interval_of(intensity, knots, guide)
            if slot_of[k] < 0:
                slot_of[k], interval_at[slots] = slots, k
                for j in range(4):
                    moments[slots, j] = summed[slots, j] = 0.0
                slots += 1
            row_slot[row], row_offset[row] = slot_of[k], intensity - knots[k]
            power = event_rate[row_event[first + row]] if intensity > 0 else 0.0
            for j in range(4):
                moments[row_slot[row], j] += power
                power *= row_offset[row]
        for entry in range(stand_starts[stand], stand_starts[stand + 1]):
            curve, weight, total = entry_curve[entry], entry_weight[entry], 0.0
            for slot in range(slots):
                k = interval_at[slot]
                a, b, c, d = cubics[curve, k, 0], cubics[curve, k, 1], cubics[curve, k, 2], cubics[curve, k, 3]
                total += (a * moments[slot, 0] + b * moments[slot, 1]) + (c * moments[slot, 2] + d * moments[slot, 3])
                summed[slot, 0] += weight * a
                summed[slot, 1] += weight * b
                summed[slot, 2] += weight * c
                summed[slot, 3] += weight * d
            annual[entry] = max(total, 0.0)
        for row in range(count):
            slot, x = row_slot[row], row_offset[row]
            loss = summed[slot, 0] + x * (summed[slot, 1] + x * (summed[slot, 2] + x * summed[slot, 3]))
            losses[starts[stand] + row] = loss if loss > 0 and row_intensity[first + row] > 0 else 0.0
            events[starts[stand] + row] = row_event[first + row]
        for slot in range(slots):
            slot_of[interval_at[slot]] = -1
    return losses, events, starts, annual
