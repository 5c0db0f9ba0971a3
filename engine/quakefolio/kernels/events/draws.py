"""Sampled losses. A draw is a hash of its seed, event, asset and sample, so it never depends on what is drawn with it.

A hit is one asset in one event that shakes it. A draw u is uniform on (0, 1), and the smaller it is the worse the loss.
"""

import numpy as np

from quakefolio.kernels.compile import inline, kernel
from quakefolio.kernels.events.means import interval_of
from quakefolio.kernels.simd import for_each, polynomial
from quakefolio.kernels.special import exp, scaled_tail, unchecked_log

_GOLDEN, _FIRST, _SECOND = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)

# Acklam's rational approximations to the normal quantile, good to 1.2e-9 of its value.
# fmt: off
_MIDDLE_ABOVE = (-3.969683028665376e+01, 2.209460984245205e+02, -2.759285104469687e+02, 1.383577518672690e+02,
                 -3.066479806614716e+01, 2.506628277459239e+00)
_MIDDLE_BELOW = (-5.447609879822406e+01, 1.615858368580409e+02, -1.556989798598866e+02, 6.680131188771972e+01,
                 -1.328068155288572e+01, 1.0)
_TAIL_ABOVE = (-7.784894002430293e-03, -3.223964580411365e-01, -2.400758277161838e+00, -2.549732539343734e+00,
               4.374664141464968e+00, 2.938163982698783e+00)
_TAIL_BELOW = (7.784695709041462e-03, 3.224671290700398e-01, 2.445134137142996e+00, 3.754408661907416e+00, 1.0)
# fmt: on
_TAIL_BEGINS = 0.02425


@inline
def _mixed(bits: np.uint64) -> np.uint64:
    """SplitMix64's finaliser (Steele, Lea and Flood 2014): every bit of the result depends on every bit given."""
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@kernel
def rekeyed(keys: np.ndarray, salt: np.uint64) -> np.ndarray:
    """Keys that are unrelated to those of any other salt, such as another seed."""
    new = np.empty(len(keys), np.uint64)
    for i in range(len(keys)):
        new[i] = _mixed(_mixed(keys[i]) + _mixed(salt + _GOLDEN))
    return new


@kernel
def uniforms(event_key: np.ndarray, asset_key: np.ndarray, samples: int) -> np.ndarray:
    """(hit, sample) independent draws: a SplitMix64 stream for each pair of keys."""
    draws = np.empty((len(asset_key), samples))
    for hit in range(len(asset_key)):
        state = _mixed(event_key[hit] ^ asset_key[hit])
        for sample in range(samples):
            state += _GOLDEN
            draws[hit, sample] = (np.int64(_mixed(state) >> np.uint64(12)) + 0.5) * 2.0**-52
    return draws


@inline
def _to_normal(i: int, draws: np.ndarray) -> int:
    centred = draws[i] - 0.5
    nearer = 0.5 - abs(centred)
    root = np.sqrt(-2.0 * unchecked_log(nearer))
    in_tail = nearer < _TAIL_BEGINS
    tail = polynomial(root, _TAIL_ABOVE)
    above = (tail if centred < 0 else -tail) if in_tail else centred * polynomial(centred * centred, _MIDDLE_ABOVE)
    below = polynomial(root, _TAIL_BELOW) if in_tail else polynomial(centred * centred, _MIDDLE_BELOW)
    draws[i] = above / below
    return 0


@inline
def _to_uniform(i: int, draws: np.ndarray) -> int:
    z = draws[i]
    tail = scaled_tail(z) * exp(-0.5 * z * z)
    draws[i] = tail if z < 0 else 1.0 - tail
    return 0


@kernel
def correlate(draws: np.ndarray, shared: np.ndarray, event: np.ndarray, correlation: float) -> None:
    """u ← Φ(√ρ·Φ⁻¹(shared[event, sample]) + √(1 − ρ)·Φ⁻¹(u)): a Gaussian copula of correlation ρ within each event."""
    common, flat = shared.copy(), draws.reshape(-1)
    for_each(_to_normal, common.size, (common.reshape(-1),))
    for_each(_to_normal, flat.size, (flat,))
    together, apart = np.sqrt(correlation), np.sqrt(1.0 - correlation)
    for hit in range(len(draws)):
        for sample in range(draws.shape[1]):
            draws[hit, sample] = together * common[event[hit], sample] + apart * draws[hit, sample]
    for_each(_to_uniform, flat.size, (flat,))


@kernel
def add_state_draws(ratios: np.ndarray, draws: np.ndarray, reached: np.ndarray, steps: np.ndarray) -> None:
    """ratios[hit, sample] += steps[hit] where u < reached[hit], the probability of reaching a state.

    draws[hit, sample] is u. One of 2 marks a sample that belongs to another alternative, and adds nothing.
    """
    for hit in range(len(draws)):
        chance, step = reached[hit], steps[hit]
        for sample in range(draws.shape[1]):
            ratios[hit, sample] += step if draws[hit, sample] < chance else 0.0


@kernel
def add_ratio_draws(
    ratios: np.ndarray,
    draws: np.ndarray,
    intensity: np.ndarray,
    knots: np.ndarray,
    guide: np.ndarray,
    bands: np.ndarray,
) -> None:
    """ratios[hit, sample] += bands[level, ⌊n·u^¼⌋] of n bands, linear in the intensity between the levels.

    The levels are the knots between the first, which is 0, and the last, which is infinite. Below them there is no
    loss. `draws` are as for `add_state_draws`.
    """
    count, flat = bands.shape[1], draws.reshape(-1)
    band = np.empty(len(flat), np.int32)
    for at in range(len(flat)):  # apart, so that it vectorises
        band[at] = min(np.int32(np.float32(count) * np.sqrt(np.sqrt(np.float32(flat[at])))), count - 1)
    for hit in range(len(draws)):
        k = interval_of(intensity[hit], knots, guide)
        if k == 0:
            continue
        along = (intensity[hit] - knots[k]) / (knots[k + 1] - knots[k])
        lower, upper = k - 1, min(k, len(bands) - 1)
        for sample in range(draws.shape[1]):
            own = np.uint32(band[hit * draws.shape[1] + sample])
            ratio = bands[lower, own] + along * (bands[upper, own] - bands[lower, own])
            ratios[hit, sample] += ratio if draws[hit, sample] < 2 else 0.0


@kernel
def list_hits(
    row_starts: np.ndarray,
    row_site: np.ndarray,
    site_starts: np.ndarray,
    site_assets: np.ndarray,
    cohort: np.ndarray,
    group: np.ndarray,
    cohorts: int,
    groups: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The hits of some events, by cohort. `cohort` and `group` are those of `site_assets`, which go by site.

    Gives where each cohort's hits begin; their rows of asset, event, field row and cell; and the rows of group and
    event of each cell, which is an event and a group that has a hit in it.
    """
    starts = np.zeros(cohorts + 1, np.int64)
    for site in row_site:
        for at in range(site_starts[site], site_starts[site + 1]):
            starts[cohort[at] + 1] += 1
    for number in range(cohorts):
        starts[number + 1] += starts[number]
    hits, cells = np.empty((4, starts[-1]), np.int64), np.empty((2, starts[-1]), np.int64)
    free, latest = starts.copy(), np.full(groups, -1)
    count = 0
    for event in range(len(row_starts) - 1):
        first = count
        for row in range(row_starts[event], row_starts[event + 1]):
            for at in range(site_starts[row_site[row]], site_starts[row_site[row] + 1]):
                if latest[group[at]] < first:
                    latest[group[at]], cells[0, count], cells[1, count] = count, group[at], event
                    count += 1
                hit = free[cohort[at]]
                free[cohort[at]] += 1
                hits[0, hit], hits[1, hit], hits[2, hit] = site_assets[at], event, row
                hits[3, hit] = latest[group[at]]
    return starts, hits, cells[:, :count]


@kernel
def add_draws(
    ratios: np.ndarray,
    asset: np.ndarray,
    exposed: np.ndarray,
    cell: np.ndarray,
    sums: np.ndarray,
    rate: np.ndarray,
    annual: np.ndarray,
) -> None:
    """annual[asset] += rate·mean ratio, then ratios[hit, sample] ×= exposed[asset], and sums[cell, sample] += those.

    A hit whose ratios are NaN adds nothing to the sums.
    """
    samples = ratios.shape[1]
    for hit in range(len(ratios)):
        total, amount, row = 0.0, exposed[asset[hit]], cell[hit]
        for sample in range(samples):
            total += ratios[hit, sample]
        annual[asset[hit]] += rate[hit] * total / samples
        if total > 0:
            for sample in range(samples):
                ratios[hit, sample] *= amount
                sums[row, sample] += ratios[hit, sample]
