"""The hazard at each asset of a partition."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np

from quakefolio.base.errors import InputError
from quakefolio.base.grouping import distinct
from quakefolio.hazard.hazard import Hazard, Lookup
from quakefolio.hazard.lookup import Neighbours
from quakefolio.hazard.options import Method
from quakefolio.hazard.soil import SOILS, TOPOGRAPHIES
from quakefolio.models.curves import Curve, Lognormal
from quakefolio.risk.flags import Flag, FlagBits, flag_where
from quakefolio.risk.ground import Ground
from quakefolio.risk.integrals import Integral, Integrator

_MOST_SPACINGS = 1.5
"""One point does not stand for a line or polygon that is wider than this many steps of the hazard grid."""


class Measure(NamedTuple):
    """What a curve needs of the hazard."""

    im: str
    own_periods: bool = False

    @classmethod
    def of(cls, curve: Curve) -> "Measure":
        return cls(curve.im, isinstance(curve, Lognormal) and curve.periods is not None)


@dataclass(frozen=True)
class Nodes:
    """The distinct (site, ground) that a partition's assets stand on."""

    found: Neighbours
    """The sites around each asset."""
    of_asset: np.ndarray
    """(asset, neighbour) → node. An asset beyond the hazard has some node, which must not be used."""
    site: np.ndarray
    asset: np.ndarray
    """An asset with each node's ground."""


class Sites:
    """Places one partition on one hazard. Each lookup and each set of curves is made once, when first needed."""

    def __init__(
        self, hazard: Hazard, lon: np.ndarray, lat: np.ndarray, ground: Ground, max_km: float, lookup: str
    ) -> None:
        self.hazard, self.lon, self.lat, self.ground = hazard, lon, lat, ground
        self._max_km = max_km
        self._method = cast(Method, lookup)
        self._nodes: dict[tuple[int, bool], Nodes] = {}
        self._integrators: dict[str, Integrator] = {}
        self._is_zero: dict[tuple[int, Measure], np.ndarray] = {}

    def _lookup(self, measure: Measure) -> Lookup:
        return self.hazard.lookup(measure.im, own_periods=measure.own_periods)

    def _takes_soil(self, measure: Measure) -> bool:
        return self.hazard.takes_soil(measure.im, own_periods=measure.own_periods)

    def _find(self, measure: Measure, lon: np.ndarray, lat: np.ndarray) -> Neighbours:
        return self._lookup(measure).find(lon, lat, self._max_km, self._method)

    def nodes(self, measure: Measure) -> Nodes:
        key = (id(self._lookup(measure)), self._takes_soil(measure))
        if key not in self._nodes:
            neighbours = self._find(measure, self.lon, self.lat)
            sites = np.maximum(neighbours.sites, 0)
            per_asset = sites.shape[1]
            columns = [sites.ravel()]
            if self._takes_soil(measure):
                classes = self.ground.soil * len(TOPOGRAPHIES) + self.ground.topography
                columns = [(sites * (len(SOILS) * len(TOPOGRAPHIES)) + classes[:, None]).ravel()]
            if self.ground.amplification is not None:
                columns.append(np.repeat(self.ground.amplification, per_asset))
            example, node = distinct(*columns)
            self._nodes[key] = Nodes(
                neighbours, node.reshape(sites.shape), sites.ravel()[example], example // per_asset
            )
        return self._nodes[key]

    def integrator(self, measure: Measure) -> Integrator:
        """The curves of `measure` at every node."""
        if measure.im not in self._integrators:
            nodes = self.nodes(measure)
            self._integrators[measure.im] = self.integrator_at(measure, nodes.site, nodes.asset)
        return self._integrators[measure.im]

    def integrator_at(
        self,
        measure: Measure,
        sites: np.ndarray,
        rows: np.ndarray,
        periods: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> Integrator:
        """The curves at `sites`, on the ground of the assets `rows`."""
        ground = self.ground
        soil, topography = (ground.soil[rows], ground.topography[rows]) if self._takes_soil(measure) else (None, None)
        curves = self.hazard.curves(measure.im, sites, soil, topography, periods)
        return Integrator(curves if ground.amplification is None else curves.amplified(ground.amplification[rows]))

    def used_by(self, measures: Iterable[Measure]) -> list[Nodes]:
        return list({id(nodes): nodes for nodes in map(self.nodes, measures)}.values())

    def reach(self, measures: Iterable[Measure], rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether each of `rows` has hazard for all `measures`, and the distance to the farthest site it needs."""
        used = [nodes.found for nodes in self.used_by(measures)]
        within = np.logical_and.reduce([neighbours.sites[:, 0][rows] >= 0 for neighbours in used])
        return within, np.maximum.reduce([neighbours.km[rows] for neighbours in used])

    def flags(self, measures: tuple[Measure, ...], rows: np.ndarray, within: np.ndarray) -> np.ndarray:
        """The flags that `rows` get from their place. `within` says which of them are in the hazard's reach."""
        ground, flags = self.ground, np.zeros(len(rows), FlagBits)
        if ground.no_soil is not None and any(map(self._takes_soil, measures)):
            flags |= flag_where(within & ground.no_soil[rows], Flag.no_site_data)
        if ground.no_amplification is not None:
            flags |= flag_where(within & ground.no_amplification[rows], Flag.no_site_data)
        for measure in measures:
            flags |= within * self._doubts(measure, rows)
        if not within.all():
            suspects = np.flatnonzero(~within & (np.abs(self.lon[rows]) <= 90))
            swapped = self._find(measures[0], self.lat[rows[suspects]], self.lon[rows[suspects]])
            lost = self.nodes(measures[0]).found.sites[rows[suspects], 0] < 0
            flags[suspects] |= flag_where(lost & (swapped.sites[:, 0] >= 0), Flag.axes_swapped)
        return flags

    def _doubts(self, measure: Measure, rows: np.ndarray) -> np.ndarray:
        nodes = self.nodes(measure)
        is_derived = self.hazard.is_derived_average(measure.im, measure.own_periods)
        flags = np.full(len(rows), Flag.derived_avgsa if is_derived else 0, FlagBits)
        key = (id(self.hazard), measure)  # the copies for a sequence's shocks share this dictionary
        if key not in self._is_zero:
            self._is_zero[key] = self.hazard.zero_sites(measure.im, nodes.site, measure.own_periods)
        if self._is_zero[key].any():
            is_used = (nodes.found.weights[rows] > 0) & (nodes.found.sites[rows] >= 0)
            flags |= flag_where((is_used & self._is_zero[key][nodes.of_asset[rows]]).any(axis=1), Flag.zero_hazard)
        if self.ground.extent_km is not None and self.ground.extent_km[rows].any():
            example, at = distinct(nodes.site[nodes.of_asset[rows, 0]])
            spacing = self._lookup(measure).spacing_km(nodes.site[nodes.of_asset[rows[example], 0]])
            flags |= flag_where(self.ground.extent_km[rows] > _MOST_SPACINGS * spacing[at], Flag.large_geometry)
        return flags

    def identity(self, measures: Iterable[Measure], rows: np.ndarray) -> list[np.ndarray]:
        """Columns that are equal for two of `rows` only if both have the same hazard."""
        columns = []
        for nodes in self.used_by(measures):
            columns += list(nodes.of_asset[rows].T)
            if nodes.of_asset.shape[1] > 1:
                columns += list(nodes.found.weights[rows].T)
        return columns


@dataclass(frozen=True)
class LocalHazard:
    """The hazard at some assets, all within its reach. Between sites it is the weighted mean of their curves."""

    sites: Sites
    rows: np.ndarray
    _own: dict[tuple[int, int], tuple[Integrator, object]] = field(default_factory=dict)
    """The curves on the assets' own periods, which all the states of a direction share."""
    _around: dict[Measure, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    """The (neighbour, asset) weights and nodes, which all the curves of a measure share."""

    def __len__(self) -> int:
        return len(self.rows)

    def neighbours(self, curve: Curve) -> Iterable[tuple[np.ndarray, Integrator, np.ndarray]]:
        """Per neighbouring site: its weights, and an integrator with the indices of these assets in it."""
        measure = Measure.of(curve)
        nodes = self.sites.nodes(measure)
        if measure not in self._around:
            self._around[measure] = nodes.found.weights[self.rows].T, nodes.of_asset[self.rows].T.copy()
        for index, (weight, at) in enumerate(zip(*self._around[measure], strict=True)):
            if isinstance(curve, Lognormal) and (periods := curve.periods) is not None:
                if (key := (id(periods), index)) not in self._own:  # kept below, so that no other takes its id
                    self._own[key] = self.sites.integrator_at(measure, nodes.site[at], self.rows, periods), periods
                yield weight, self._own[key][0], np.arange(len(at))
            else:
                yield weight, self.sites.integrator(measure), at

    def weights(self, curve: Curve, levels: np.ndarray) -> np.ndarray:
        """(asset, level) w, such that λ = Σ w·P for any P in `curve`'s measure that is linear between `levels`."""
        parts = self.neighbours(curve)
        return np.add.reduce([weight[:, None] * integrator.weights(levels, at) for weight, integrator, at in parts])

    def rate(self, curve: Curve) -> Integral:
        """λ = ∫ H dP for each asset."""
        parts = [(weight, integrator.rate(curve, at)) for weight, integrator, at in self.neighbours(curve)]
        total = parts[0][1]
        if len(parts) > 1:
            total = Integral(
                rate=np.add.reduce([weight * part.rate for weight, part in parts]),
                outside=np.add.reduce([weight * part.outside for weight, part in parts]),
                below_peak=np.logical_or.reduce([part.below_peak for _, part in parts]),
            )
        if not np.isfinite(total.rate).all():
            row = self.rows[np.flatnonzero(~np.isfinite(total.rate))[0]]
            raise InputError(
                f"{self.sites.hazard.files()}: "
                f"the {curve.im} hazard near lon {self.sites.lon[row]:.5f}, lat {self.sites.lat[row]:.5f} gives no "
                "finite rate: its k2 is so negative that 1 + 2·k2·β² ≤ 0, or the curve starts at zero intensity. "
                "Use the tabulated hazard curves, or refit them with `quakefolio hazard fit`, which keeps k2 ≥ 0."
            )
        return total
