"""The hazard of a job: which grid gives each intensity measure, and its curves at any sites."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType

import numpy as np
import xarray as xr

from quakefolio.base import notes
from quakefolio.base.errors import InputError, listing
from quakefolio.hazard import spectra
from quakefolio.hazard.curves import HazardCurves
from quakefolio.hazard.dataset import (
    Values,
    blocks,
    form_of,
    has_only_zeros,
    is_curved,
    is_raster,
    same_sites,
    site_shape,
    take,
)
from quakefolio.hazard.lookup import Memo, SiteLookup
from quakefolio.hazard.measures import canonical, periods_of
from quakefolio.hazard.rasters import Raster, RasterLookup

Lookup = SiteLookup | RasterLookup
Period = float | np.ndarray

_WIDE_STEP = 3.5
_CODE_SECONDS = 4.0
_CORRELATED = "That treats periods as fully correlated, which overstates the hazard of an average."


def lookup_of(grid: xr.Dataset) -> Lookup:
    """The sites of one grid."""
    if not is_raster(grid):
        return SiteLookup(grid["lon"].values, grid["lat"].values)
    raster = Raster(grid.attrs["crs"], tuple(grid.attrs["transform"]), site_shape(grid))
    return RasterLookup(raster, grid["valid"].values if "valid" in grid else np.ones(raster.shape, bool))


@dataclass(frozen=True)
class Route:
    """Where a measure comes from: from one grid as it is, from the code's spectrum, or from a grid per period."""

    grids: tuple[int, ...]
    """Positions in `Hazard.grids`."""
    span: tuple[float, float] | None = None
    """The first and last period of a derived measure, unless each asset has its own."""
    noted: notes.Notes = field(default_factory=notes.Notes)
    """What choosing it assumed or warned of."""


class Hazard:
    """The grids of `read_grids`. `im_aliases` declares that one name of a measure means another."""

    noun = "hazard"
    spectra_from = "Italy's code grid, or curves or maps of SA"
    pga_reach = 0.2
    """PGA stands for T = 0 only if the next period is at most this: a longer step would cut off the spectrum's peak."""

    def __init__(self, grids: Sequence[xr.Dataset], im_aliases: Mapping[str, str] = MappingProxyType({})) -> None:
        self.grids = list(grids)
        self._aliases = {canonical(name): canonical(meaning) for name, meaning in im_aliases.items()}
        self._ims = [grid.attrs.get("im", "") for grid in grids]
        self._code = next((at for at, grid in enumerate(grids) if form_of(grid) == "code"), None)
        self._site_sets = [next(at for at, other in enumerate(grids) if same_sites(grid, other)) for grid in grids]
        """For each grid, the first that has its sites."""
        self.memo = Memo()

    @property
    def measures(self) -> list[str]:
        """The measures that the files give as they are. Italy's code grid counts as PGA."""
        return list(dict.fromkeys(im or "PGA" for im in self._ims))

    @property
    def has_code_grid(self) -> bool:
        return self._code is not None

    def lookup(self, im: str, own_periods: bool = False) -> Lookup:
        """The sites of `im`: one object for all the measures that share them."""
        at = self._site_sets[self.route(im, own_periods).grids[0]]
        return self.memo.get(at, lambda: lookup_of(self.grids[at]))

    def blocks(self, im: str) -> Iterator[np.ndarray]:
        """Every site that has `im`, in groups whose `curves` are read together and fit in memory."""
        return blocks(self.grids[self.route(im, False).grids[0]])

    def takes_soil(self, im: str, own_periods: bool = False) -> bool:
        """Whether `im` comes from Italy's code grid, and so depends on soil and topography."""
        return self.route(im, own_periods).grids[0] == self._code

    def code_parameters(self, sites: np.ndarray) -> Values:
        """ag in g, F0 and Tc (site, return period) of the code grid, and `return_period`."""
        if self._code is None:
            raise InputError(f"{self.files()}: not Italy's code grid. Give the table of ag, F0 and Tc*.")
        return take(self.grids[self._code], sites)

    def curves(
        self,
        im: str,
        sites: np.ndarray,
        soil: np.ndarray | None = None,
        topography: np.ndarray | None = None,
        periods: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> HazardCurves:
        """A curve for each entry of `sites`. With `periods`, each is of AvgSA from its own first to its own last."""
        route = self.route(im, periods is not None)
        grids = [self.grids[at] for at in route.grids]
        sites = np.asarray(sites)
        span = periods or route.span
        if span is None:
            return spectra.as_curves(take(grids[0], sites), is_curved(grids[0]))
        if route.grids[0] == self._code:
            if np.any(np.greater(span[1], _CODE_SECONDS)):
                notes.warn(f"The spectrum of Italy's code holds up to {_CODE_SECONDS:g} s, and is continued beyond.")
            code = {str(name): variable.values for name, variable in grids[0].variables.items()}
            soils, topographies = 0 if soil is None else soil, 0 if topography is None else topography
            intensity = spectra.code_intensities(code, sites, soils, topographies, *span)
            maps = {"intensity": intensity, "return_period": code["return_period"]}
            return spectra.tabulated(maps, is_curved(grids[0]))
        distinct, codes = np.unique(sites, return_inverse=True)
        curves = [spectra.tabulated(take(grid, distinct), is_curved(grid)) for grid in grids]
        return spectra.blended(curves, codes, self.period_weights(route, span), any(map(is_curved, grids)))

    def is_derived_average(self, im: str, own_periods: bool = False) -> bool:
        """Whether `im` is an AvgSA that comes from spectra, here or before it was saved."""
        route = self.route(im, own_periods)
        if route.span is not None:
            return route.span[0] < route.span[1]
        grid = self.grids[route.grids[0]]
        return own_periods or bool(grid.attrs.get("derived") and grid.attrs["im"].startswith("AvgSA"))

    def zero_sites(self, im: str, sites: np.ndarray, own_periods: bool = False) -> np.ndarray:
        """Which of `sites` have no shaking at any level, in any grid that `im` comes from."""
        grids = [self.grids[at] for at in self.route(im, own_periods).grids]
        is_zero = np.zeros(len(sites), bool)
        for grid in grids:
            if grid.attrs.get("has_zero_sites", True):  # a checked grid knows, which saves reading it again
                is_zero |= has_only_zeros(take(grid, sites))
        return is_zero

    def period_weights(self, route: Route, span: tuple[Period, Period]) -> np.ndarray:
        """The weight of each of the route's grids in the mean of ln SA over `span`."""
        given = np.array([self._period(at) for at in route.grids], float)
        if np.size(span[0]) and not _covers(given, np.min(span[0]), np.max(span[1])):
            raise InputError(
                f"{self.files()}: the buildings need SA from {np.min(span[0]):.3g} to {np.max(span[1]):.3g} s, but the "
                f"{self.noun} has it from {given[0]:g} to {given[-1]:g} s. Add periods that cover theirs."
            )
        return spectra.period_weights(given, *span)

    def route(self, im: str, own_periods: bool) -> Route:
        """The grids that give `im`. What that assumes is noted each time."""

        def plan() -> Route:
            with notes.collect(quiet=True) as noted:
                route = self._own_periods() if own_periods else self._named(canonical(im))
            return Route(route.grids, route.span, noted)

        route = self.memo.get((im, own_periods), plan)
        route.noted.replay()
        return route

    def _named(self, im: str) -> Route:
        meant = self._aliases.get(im, im)
        equal = [at for at, name in enumerate(self._ims) if name == meant]
        equal += [at for at, name in enumerate(self._ims) if self._aliases.get(name) == meant]
        span = periods_of(meant) or periods_of(im)
        for name in (im, *(self._ims[at] for at in equal[:1])):
            if name != meant:
                notes.assume(f"{name} is taken to be {meant}, as im_aliases declares.")
        if equal:
            if span and self._code is not None:
                notes.warn(f"{im} is taken from {self.files(equal[:1])} alone, and not from Italy's code grid.")
            return Route((equal[0],))
        if span and self._code is not None:
            if span[1] > 0:
                average = f" {_CORRELATED}" if span[0] < span[1] else ""
                notes.assume(f"{im} is derived from the spectrum of Italy's code at equal return period.{average}")
            return Route((self._code,), span)
        if span and (members := self._spectrum_over(span)):
            return self._derived(im, members, span)
        raise InputError(self._lacks(im))

    def _spectrum_over(self, span: tuple[float, float]) -> list[int]:
        """The grids that weigh in a mean over `span`, at least two, from the largest set that covers it."""
        for members in self._spectra():
            given = np.array([self._period(at) for at in members], float)
            if _covers(given, *span):
                used = np.flatnonzero(spectra.period_weights(given, *span)[0] > 1e-12)
                first, last = min(used[0], len(given) - 2), max(used[-1], used[0] + 1)
                return members[first : last + 1]
        return []

    def _own_periods(self) -> Route:
        if self._code is not None:
            notes.assume(f"Each building's AvgSA is derived from the spectrum of Italy's code. {_CORRELATED}")
            return Route((self._code,))
        if candidates := self._spectra():
            return self._derived("Each building's AvgSA", candidates[0], None)
        raise InputError(
            f"{self.files()}: buildings with periods of their own need spectra, but the {self.noun} has only "
            f"{listing(self.measures, 12)}. Give {self.spectra_from} at several periods."
        )

    def _derived(self, what: str, members: list[int], span: tuple[float, float] | None) -> Route:
        periods = np.array([period for at in members if (period := self._period(at))])
        self.note_derived(what, listing([self._ims[at] for at in members], 30), periods)
        return Route(tuple(members), span)

    def note_derived(self, what: str, names: str, periods: np.ndarray) -> None:
        """Say what it assumes to derive `what` from the measures `names`, which are at `periods` and perhaps PGA."""
        notes.assume(f"{what} is derived from {names} at equal return period. {_CORRELATED}")
        if np.any(periods[1:] > _WIDE_STEP * periods[:-1]):
            notes.warn(f"{what} is interpolated between periods far apart ({names}). Add some between.")

    def _period(self, at: int) -> float | None:
        """The period of a tabulated grid of PGA or SA."""
        span = periods_of(self._aliases.get(self._ims[at], self._ims[at])) or periods_of(self._ims[at])
        return span[0] if span and span[0] == span[1] and form_of(self.grids[at]) != "coefficients" else None

    def _spectra(self) -> list[list[int]]:
        """The sets of grids that give several periods on the same sites, each by period, the largest first."""
        sets: dict[int, dict[float, int]] = {}
        for at, shared in enumerate(self._site_sets):
            if (period := self._period(at)) is not None:
                sets.setdefault(shared, {})[period] = at
        for grids in sets.values():
            if not any(0 < period <= self.pga_reach for period in grids):
                grids.pop(0.0, None)
        by_period = [[grids[period] for period in sorted(grids)] for grids in sets.values() if len(grids) > 1]
        return sorted(by_period, key=len, reverse=True)

    def files(self, chosen: Sequence[int] = ()) -> str:
        grids = [self.grids[at] for at in chosen] or self.grids
        return listing(list(dict.fromkeys(grid.attrs.get("source", "the hazard") for grid in grids)))

    def _lacks(self, im: str) -> str:
        """The error for a measure that the hazard cannot give."""
        have = [name or "any PGA, SA(T) or AvgSA(T1-T2)" for name in self._ims]
        span = periods_of(im)
        near = [name for name in have if span and np.allclose(periods_of(name) or -1, span, rtol=0.05)]
        fix = self.remedy(im)
        if im == "AvgSA" or (im.startswith("AvgSA") and "AvgSA" in have):
            meaning = "AvgSA(T1-T2)" if im == "AvgSA" else im
            condition = "If they are known" if im == "AvgSA" else "If they are these"
            fix = f"A bare AvgSA does not say its periods. {condition}: --set 'im_aliases.AvgSA={meaning}'"
        elif near:
            fix = f"If {near[0]} is close enough, declare it: --set 'im_aliases.{near[0]}={im}'"
        return f"{self.files()}: no {self.noun} for {im}, only for {listing(have, 12)}. {fix}."

    def remedy(self, im: str) -> str:
        """What to do when `im` cannot be had."""
        fix = f"Add a hazard file of {im}, or use models on a measure that the hazard has"
        if periods_of(im) and im != "PGA":
            fix += f". {im} can also be derived from curves or maps of SA at periods around it, on the same sites"
        return fix


def _covers(given: np.ndarray, first: float, last: float) -> bool:
    return bool(given[0] * (1 - 1e-9) <= first and last <= given[-1] * (1 + 1e-9))
