"""One model on one hazard: the rate of each state, and the expected annual ratios that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from quakefolio.models.curves import Curve, Parameter
from quakefolio.models.model import OCCUPANTS, Model
from quakefolio.risk.flags import Flag, FlagBits, flag_extrapolated, flag_where
from quakefolio.risk.integrals import Integral
from quakefolio.risk.sites import LocalHazard

UNDAMAGED = -1
CROSSING_RATIO = 1 + 1e-9
"""A more severe state must have a rate this many times as high before its curve counts as crossing."""
_LEAST_FLOAT = np.finfo(float).smallest_subnormal


class HazardAt(Protocol):
    """The hazard at some places."""

    def __len__(self) -> int: ...

    def rate(self, curve: Curve) -> Integral: ...


@dataclass(frozen=True)
class Rates:
    """Each array has one entry per place, along its last axis."""

    mafe: np.ndarray
    """(state, place). NaN for the states that are reached at the start."""
    loss_ratio: np.ndarray
    """The expected loss or consequence in a year, as a ratio, beyond that at the start. NaN without ratios."""
    outside_loss_ratio: np.ndarray
    """The part of it that comes from outside the hazard's levels."""
    fatality_ratio: np.ndarray
    """An occupant's expected deaths in a year. NaN without fatality ratios."""
    extrapolated: np.ndarray
    """The largest share of a rate that comes from outside the hazard's levels."""
    flags: np.ndarray
    direction: np.ndarray
    """Which of the most severe state's curves governs."""


def rate_model(model: Model, hazard: HazardAt, start: int = UNDAMAGED, *, recurs: bool = False) -> Rates:
    """The rates of an asset that is in the state `start`.

    With `recurs`, as for injuries, a ratio counts in full whenever a state is entered, whatever the state before.
    """
    size = len(hazard)
    curves_ahead: list[tuple[Curve, ...]]
    if model.vulnerability is not None:
        curves_ahead = [(model.vulnerability,)]
    else:
        curves_ahead = [model.curves_from(start, state) for state in range(start + 1, len(model.states))]

    rates = np.empty((len(curves_ahead), size))
    outside = np.empty((len(curves_ahead), size))
    below_peak = np.zeros(size, bool)
    direction = np.zeros(size, np.int8)
    for state, curves in enumerate(curves_ahead):
        governing, direction = _governing(curves, hazard)
        rates[state], outside[state] = governing.rate, governing.outside
        below_peak |= governing.below_peak
    outside /= np.maximum(rates, _LEAST_FLOAT)  # from rates to shares, of which a rate of 0 has none
    extrapolated = np.minimum(outside, 1, out=outside).max(axis=0, initial=0)
    flags = flag_where(below_peak, Flag.below_peak) | flag_extrapolated(extrapolated)
    for state in range(len(curves_ahead) - 2, -1, -1):
        if (is_raised := rates[state + 1] > rates[state]).any():
            flags |= flag_where(rates[state + 1] > rates[state] * CROSSING_RATIO, Flag.crossing)
            np.copyto(outside[state], outside[state + 1], where=is_raised)
            np.copyto(rates[state], rates[state + 1], where=is_raised)
    outside *= rates  # from shares to rates

    if model.vulnerability is not None:
        mafe, ratio, outside_ratio = np.empty((0, size)), rates[0], outside[0]
    else:
        mafe = rates if start == UNDAMAGED else np.vstack([np.full((start + 1, size), np.nan), rates])
        before: Parameter = 0.0
        if model.loss_ratios and start != UNDAMAGED and not recurs and model.loss_type != OCCUPANTS:
            before = model.loss_ratios[start]
        ratio = _expected(model.loss_ratios, rates, start, before)
        outside_ratio = _expected(model.loss_ratios, outside, start, before)
    deaths = _expected(model.fatality_ratios, rates, start, 0.0)
    if model.loss_type == OCCUPANTS:
        if not model.fatality_ratios:
            deaths = ratio
        ratio = outside_ratio = np.full(size, np.nan)
    return Rates(mafe, ratio, outside_ratio, deaths, extrapolated, flags, direction)


def _governing(curves: Sequence[Curve], hazard: HazardAt) -> tuple[Integral, np.ndarray]:
    """The integral of the direction with the higher rate, and which that is."""
    best = hazard.rate(curves[0])
    direction = np.zeros(len(hazard), np.int8)
    for index, curve in enumerate(curves[1:], 1):
        other = hazard.rate(curve)
        higher = other.rate > best.rate
        direction[higher] = index
        best = Integral(
            rate=np.where(higher, other.rate, best.rate),
            outside=np.where(higher, other.outside, best.outside),
            below_peak=np.where(higher, other.below_peak, best.below_peak),
        )
    return best, direction


def _expected(ratios: Sequence[Parameter] | None, rates: np.ndarray, start: int, before: Parameter) -> np.ndarray:
    """Σ (r_i − r_(i−1))·λ_i over the states after `start`, counted from the ratio `before`."""
    if ratios is None:
        return np.full(rates.shape[1], np.nan)
    total = np.zeros(rates.shape[1])
    for ratio, rate in zip(ratios[start + 1 :], rates, strict=True):
        total += (ratio - before) * rate
        before = ratio
    return total


@dataclass(frozen=True)
class Term:
    """One term of an asset's weighted mean: one model, on one branch, from one starting state."""

    model: Model
    hazard: LocalHazard
    rates: Rates
    weight: Parameter
    """Its weight in the mapping, times its branch's, times the probability of starting in `start`."""
    start: int = UNDAMAGED
    branch: int = 0


def mean_rates(terms: Sequence[Term]) -> Rates:
    """The weighted mean of models with the same states. A state's rate is that of the assets not yet in it."""
    first = terms[0].rates
    if len(terms) == 1 and np.all(terms[0].weight == 1):
        return first
    size = len(first.flags)
    mafe = np.zeros_like(first.mafe)
    weight_not_reached = np.zeros_like(first.mafe)
    loss, outside_loss, deaths, extrapolated, total_weight = np.zeros((5, size))
    flags = np.zeros(size, FlagBits)
    direction = first.direction
    for term in terms:
        ahead = slice(term.start + 1, None)
        mafe[ahead] += term.weight * term.rates.mafe[ahead]
        weight_not_reached[ahead] += term.weight
        total_weight += term.weight
        loss += term.weight * term.rates.loss_ratio
        outside_loss += term.weight * term.rates.outside_loss_ratio
        deaths += term.weight * term.rates.fatality_ratio
        is_possible = np.greater(term.weight, 0)
        np.maximum(extrapolated, is_possible * term.rates.extrapolated, out=extrapolated)
        flags |= is_possible * term.rates.flags
        direction = np.where(is_possible, term.rates.direction, direction)
    with np.errstate(invalid="ignore"):  # a state that is surely reached already has no rate
        return Rates(
            mafe=mafe / weight_not_reached,
            loss_ratio=loss / total_weight,
            outside_loss_ratio=outside_loss / total_weight,
            fatality_ratio=deaths / total_weight,
            extrapolated=extrapolated,
            flags=flags,
            direction=direction,
        )
