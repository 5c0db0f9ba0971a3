"""Curves in intensity as cubics on shared knots, so that the curves of a site's assets can be added up.

A tabulated function is reproduced to rounding. Any other curve has its intervals halved until it is within `_RELATIVE`.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from quakefolio.kernels.compile import frozen
from quakefolio.kernels.events.means import GUIDE_SHIFT

_RELATIVE, _ABSOLUTE = 1e-7, 1e-13
_OCTAVES = 2.0 ** np.arange(-20, 21)
"""The first knots. Halving these gives different curves the same knots, and every curve is flat beyond them."""
_MOST_HALVINGS = 30
_MOST_SHARED_KNOTS = 2048
_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
"""Chebyshev's. They lie inside an interval, so a curve may jump at a knot."""
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))
_CHECKS = np.array([1e-6, 0.2, 0.5, 0.8, 1 - 1e-6])


@dataclass(frozen=True)
class Tabulable:
    """Some curves on one measure, as a function from intensities to a (curve, intensity) array."""

    measure: str
    evaluate: Callable[[np.ndarray], np.ndarray]
    breaks: np.ndarray
    """Where they may jump or bend."""
    straight: bool
    """Whether they are known to be linear between the breaks, and flat above the last."""

    def _at(self, lower: np.ndarray, upper: np.ndarray, shares: np.ndarray) -> np.ndarray:
        points = lower[:, None] + (upper - lower)[:, None] * shares
        return self.evaluate(points.ravel()).reshape(-1, *points.shape)

    def fit(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """(curve, interval, power) in the share of the way along each interval."""
        values = self._at(lower, upper, _NODES)
        rises = values - values[..., :1]  # so that a flat curve stays flat to the last bit
        cubics = (rises[..., None, :] * _FIT).sum(axis=-1)
        cubics[..., 0] += values[..., 0]
        return cubics

    def knots(self) -> np.ndarray:
        knots = np.union1d(self.breaks, [0.0, 1.0] if self.straight else [0.0, *_OCTAVES])
        lower, upper, added = knots[1:-1], knots[2:], [knots]
        for _ in range(0 if self.straight else _MOST_HALVINGS):
            exact = self._at(lower, upper, _CHECKS)
            fitted = (self.fit(lower, upper)[..., None, :] * np.vander(_CHECKS, 4, increasing=True)).sum(axis=-1)
            coarse = (abs(fitted - exact) > _RELATIVE * abs(exact) + _ABSOLUTE).any(axis=(0, 2))
            if not coarse.any():
                break
            added.append((lower[coarse] + upper[coarse]) / 2)
            lower, upper = np.append(lower[coarse], added[-1]), np.append(added[-1], upper[coarse])
        return np.unique(np.concatenate(added))


@dataclass(frozen=True)
class CurveTable:
    """Curves on one measure and one set of knots, as `kernels.events.means.site_losses` takes them."""

    measure: str
    knots: np.ndarray
    guide: np.ndarray
    cubics: np.ndarray

    @classmethod
    def of(cls, members: list[Tabulable], knots: np.ndarray) -> "CurveTable":
        upper = np.append(knots[1:], 2 * knots[-1])
        cubics = np.concatenate([member.fit(knots, upper) for member in members])
        cubics[:, -1, 1:] = 0
        cubics /= (upper - knots)[:, None] ** np.arange(4)
        return cls(members[0].measure, *searchable(knots), frozen(cubics))


def searchable(knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Knots that begin at 0, and their guide, as `kernels.events.means.interval_of` takes them."""
    first, last = knots[[1, -1]].view(np.int64) >> GUIDE_SHIFT
    smallest = (np.arange(first, last + 1) << GUIDE_SHIFT).view(np.float64)
    guide = np.append(0, np.searchsorted(knots, smallest[1:], "right") - 1)
    return frozen(np.append(knots, np.inf)), frozen(guide, np.int64)


def tabulate(curves: Mapping[Hashable, Tabulable]) -> tuple[list[CurveTable], dict[Hashable, tuple[int, int]]]:
    """As few tables as stay small, and for each key its table and the place of its first curve in that."""
    members: list[list[Hashable]] = []
    shared: list[np.ndarray] = []
    for key, tabulable in curves.items():
        knots = tabulable.knots()
        for at, keys in enumerate(members):
            joined = np.union1d(shared[at], knots)
            if curves[keys[0]].measure == tabulable.measure and len(joined) <= max(_MOST_SHARED_KNOTS, len(shared[at])):
                keys.append(key)
                shared[at] = joined
                break
        else:
            members.append([key])
            shared.append(knots)
    places: dict[Hashable, tuple[int, int]] = {}
    for at, keys in enumerate(members):
        counts = [len(curves[key].evaluate(np.ones(1))) for key in keys]
        places |= {key: (at, int(end - count)) for key, count, end in zip(keys, counts, np.cumsum(counts), strict=True)}
    tables = [CurveTable.of([curves[key] for key in keys], knots) for keys, knots in zip(members, shared, strict=True)]
    return tables, places
