"""Integrals that last from one partition to the next.

A portfolio in the order of its ids has every site and typology in every partition. On tabulated hazard, integrating
them all again would be most of the scoring. The results are the same to the last bit.
"""

import threading
from collections.abc import Hashable

import numpy as np

from quakefolio.hazard.curves import Tabulated
from quakefolio.models.curves import Curve, Lognormal
from quakefolio.risk.integrals import Integral, Integrator
from quakefolio.risk.sites import Measure, Sites

_MOST_KEPT = 2**21
"""Pairs of a curve and a site, of 16 bytes each. The curves that come after so many are integrated each time."""


class KeptIntegrals:
    """What one hazard has given so far. Threads share it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._tables: dict[Hashable, np.ndarray] = {}
        self._room = _MOST_KEPT

    def table(self, key: Hashable, sites: int) -> np.ndarray | None:
        """(site, λ or its part from outside the levels), NaN until it is known. None if there is no room for it."""
        with self.lock:
            if key not in self._tables and sites <= self._room:
                self._tables[key] = np.full((sites, 2), np.nan)
                self._room -= sites
            return self._tables.get(key)


class _KeepingIntegrator(Integrator):
    """On the curves of the hazard's `sites`, out of its `site_count`, which all stand on one `ground`."""

    def __init__(
        self, curves: Tabulated, sites: np.ndarray, site_count: int, ground: Hashable, kept: KeptIntegrals
    ) -> None:
        super().__init__(curves)
        self._sites = sites
        self._site_count = site_count
        self._ground = ground
        self._kept = kept

    def rate(self, curve: Curve, sites: np.ndarray) -> Integral:
        table = self._kept.table((repr(curve), self._ground), self._site_count) if _is_shared(curve) else None
        if table is None:
            return super().rate(curve, sites)
        rows = self._sites[sites]
        with self._kept.lock:
            known = table.take(rows, axis=0)
        new = np.flatnonzero(np.isnan(known[:, 0]))
        if len(new):
            integral = super().rate(curve, sites[new])
            known[new, 0], known[new, 1] = integral.rate, integral.outside
            with self._kept.lock:
                table[rows[new], 0], table[rows[new], 1] = integral.rate, integral.outside
        return Integral(known[:, 0].copy(), known[:, 1].copy(), below_peak=np.zeros(len(sites), bool))


def _is_shared(curve: Curve) -> bool:
    """Whether it is one lognormal for all the assets. A piecewise curve costs little once a site's means are known."""
    return isinstance(curve, Lognormal) and not any(isinstance(value, np.ndarray) for value in vars(curve).values())


class KeepingSites(Sites):
    """Keeps the integrals on tabulated hazard, wherever a site's curve is the same for all of a partition's assets."""

    def integrator_at(
        self,
        measure: Measure,
        sites: np.ndarray,
        rows: np.ndarray,
        periods: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> Integrator:
        integrator = super().integrator_at(measure, sites, rows, periods)
        if not isinstance(integrator.curves, Tabulated) or periods or self.ground.amplification is not None:
            return integrator
        ground: tuple[int, ...] = ()
        if self._takes_soil(measure):
            soils, topographies = np.unique(self.ground.soil[rows]), np.unique(self.ground.topography[rows])
            if len(soils) != 1 or len(topographies) != 1:
                return integrator
            ground = int(soils[0]), int(topographies[0])
        kept = self.hazard.memo.get(KeptIntegrals, KeptIntegrals)
        return _KeepingIntegrator(integrator.curves, sites, len(self._lookup(measure)), ground, kept)
