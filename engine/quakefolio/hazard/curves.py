"""Hazard curves of one intensity measure at many sites, as the kernels take them.

H is the annual rate of exceeding the intensity s, in g, and x = ln s.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from quakefolio.kernels.tabulated import POINT


@dataclass(frozen=True, eq=False)
class Coefficients:
    """H = k0·exp(−k1·x − k2·x²). Each array has one entry per site; k0 = 0 is a site with no shaking."""

    k0: np.ndarray
    k1: np.ndarray
    k2: np.ndarray

    def __len__(self) -> int:
        return len(self.k0)

    @property
    def is_zero(self) -> np.ndarray:
        """The sites with no shaking at any level."""
        return self.k0 == 0

    @cached_property
    def peak(self) -> np.ndarray:
        """The x below which the parabola is not a hazard curve, or −inf."""
        with np.errstate(all="ignore"):
            return np.where((self.k0 > 0) & (self.k2 > 0), -self.k1 / (2 * self.k2), -np.inf)

    @cached_property
    def highest_peak(self) -> float:
        return float(np.fmax.reduce(self.peak, initial=-np.inf))

    def amplified(self, factor: np.ndarray) -> "Coefficients":
        """The hazard of `factor`·s."""
        a = np.log(factor)
        return Coefficients(self.k0 * np.exp(a * (self.k1 - self.k2 * a)), self.k1 - 2 * self.k2 * a, self.k2)


@dataclass(frozen=True, eq=False)
class Tabulated:
    """Curves of y = ln H that are flat below their first point, and a parabola or a line in x from each point on.

    A site with no point has H = 0. A curve that ends has the slope `CLIFF` at its last point.
    """

    points: np.ndarray
    """(site, point) of `POINT`: x strictly rising and y never rising over the first `count`, and NaN after them."""
    count: np.ndarray
    """(site,) int64 points in use."""
    first_given: np.ndarray
    """(site,) int64 index of the first point that the user gave. Those before it are extrapolated."""
    last_given: np.ndarray
    """(site,) int64 index of the last point that the user gave."""

    @classmethod
    def empty(cls, sites: int, points: int) -> "Tabulated":
        """Room for a kernel to write curves in."""
        return cls(np.empty((sites, points), POINT), *np.zeros((3, sites), np.int64))

    def __len__(self) -> int:
        return len(self.count)

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The fields, in the order in which the kernels take them."""
        return self.points, self.count, self.first_given, self.last_given

    @property
    def x(self) -> np.ndarray:
        return self.points["x"]

    @property
    def y(self) -> np.ndarray:
        return self.points["y"]

    @property
    def is_zero(self) -> np.ndarray:
        """The sites with no shaking at any level."""
        return self.count == 0

    def point(self, index: np.ndarray) -> np.ndarray:
        """One point of each site's curve."""
        return self.points[np.arange(len(self)), index]

    def amplified(self, factor: np.ndarray) -> "Tabulated":
        """The hazard of `factor`·s."""
        points = self.points.copy()
        points["x"] += np.log(factor)[:, None]
        return replace(self, points=points)


HazardCurves = Coefficients | Tabulated
