"""Sampled losses of some events, over all the assets at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from quakefolio.exposure.duplicate_ids import id_keys
from quakefolio.jobs.events.fields.store import FieldBlock
from quakefolio.jobs.events.losses.spread import ratio_bands
from quakefolio.jobs.events.losses.stock import Cohort, Effect, RowShaking, Stock, at
from quakefolio.jobs.events.losses.sums import AssetGroups
from quakefolio.jobs.events.plan import EventsPlan, Quantity
from quakefolio.kernels.compile import frozen
from quakefolio.kernels.events.draws import add_ratio_draws, add_state_draws, correlate, list_hits, rekeyed, uniforms
from quakefolio.kernels.events.fields import order_by_key

_SHARED, _WHICH_BUILDING = np.uint64(1), np.uint64(2)
"""Salts for an event's own stream of draws, and for the stream that chooses among an asset's alternatives."""
_ANOTHER_BUILDING = 2.0


@dataclass(frozen=True)
class Hits:
    """Every asset that some events shake. Those of the i-th cohort are starts[i] to starts[i + 1]."""

    starts: np.ndarray
    asset: np.ndarray
    event: np.ndarray
    """Its place among these events."""
    row: np.ndarray
    """Of the fields."""
    cell: np.ndarray
    """Its event and group, numbered."""
    cell_group: np.ndarray
    cell_event: np.ndarray


@dataclass(frozen=True)
class Sampler:
    plan: EventsPlan
    stock: Stock
    groups: AssetGroups
    asset_keys: np.ndarray
    samples: int
    correlation: float
    seed: int

    @cached_property
    def quantities(self) -> list[Quantity]:
        """Those with money first, in the order of the plan's loss types."""
        money = [Quantity("loss", loss_type) for loss_type in self.plan.loss_types]
        return list(dict.fromkeys([*money, *(each for cohort in self.stock.cohorts for each in cohort.quantities)]))

    @cached_property
    def exposed(self) -> np.ndarray:
        """(quantity, asset) what each ratio multiplies."""
        exposed = np.zeros((len(self.quantities), len(self.stock)))
        for cohort in self.stock.cohorts:
            for quantity, amounts in cohort.exposed.items():
                exposed[self.quantities.index(quantity), cohort.rows] = amounts
        return exposed

    @cached_property
    def _membership(self) -> tuple[np.ndarray, np.ndarray]:
        """Each asset's cohort, and its number in that."""
        cohort, member = np.zeros((2, len(self.stock)), np.int32)
        for number, each in enumerate(self.stock.cohorts):
            cohort[each.rows], member[each.rows] = number, np.arange(len(each.rows))
        return cohort, member

    @cached_property
    def _by_site(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Where each site's assets begin, then the assets by site, with their cohorts and groups."""
        order, starts = order_by_key(frozen(self.stock.site + 1, np.int32), len(self.plan.store.is_shaken) + 1)
        return starts[1:], order, self._membership[0][order], self.groups.cell[order]

    @cached_property
    def _keys(self) -> tuple[np.ndarray, np.ndarray]:
        event_keys = rekeyed(id_keys(self.plan.events.table["event_id"]), np.uint64(self.seed))
        return event_keys, rekeyed(self.asset_keys, np.uint64(2**63))

    def count_hits(self, fields: FieldBlock) -> np.ndarray:
        """Of each event."""
        first = self._by_site[0]
        reached = np.append(0, np.cumsum(first[fields.other + 1] - first[fields.other]))
        return np.diff(reached[fields.starts])

    def hits(self, fields: FieldBlock) -> Hits:
        counts = len(self.stock.cohorts), len(self.groups)
        starts, hits, cells = list_hits(fields.starts, fields.other, *self._by_site, *counts)
        return Hits(starts, *hits, *cells)

    def ratios(self, events: np.ndarray, fields: FieldBlock, hits: Hits) -> np.ndarray:
        """(quantity, hit, sample). One draw sets all of an asset's ratios, so they rise together."""
        ratios = np.zeros((len(self.quantities), len(hits.asset), self.samples))
        event_keys, asset_keys = self._keys[0][events], self._keys[1].take(hits.asset)
        shared = uniforms(rekeyed(event_keys, _SHARED), np.zeros(len(events), np.uint64), self.samples)
        event_keys, members = event_keys.take(hits.event), self._membership[1].take(hits.asset)
        intensities = fields.intensities.take(hits.row, axis=1) * self.stock.factor.take(hits.asset)
        for number in np.flatnonzero(np.diff(hits.starts)):
            cohort, own = self.stock.cohorts[number], slice(*hits.starts[number : number + 2])
            keys, shaking = (event_keys[own], asset_keys[own]), RowShaking(self.plan, intensities[:, own])
            draws = uniforms(*keys, self.samples)
            if self.correlation:
                correlate(draws, shared, hits.event[own], self.correlation)
            for effects, own_draws in self._buildings(cohort, members[own], keys, draws):
                self._add_effects(ratios[:, own], own_draws, effects, members[own], cohort.has_own_models, shaking)
        return ratios

    def _buildings(
        self, cohort: Cohort, members: np.ndarray, keys: tuple[np.ndarray, np.ndarray], draws: np.ndarray
    ) -> Iterator[tuple[list[Effect], np.ndarray]]:
        """Each building that the members may be, with the draws of the samples in which they are that one."""
        if len(cohort.buildings) == 1:
            yield cohort.buildings[0].effects, draws
            return
        choice = uniforms(rekeyed(keys[0], _WHICH_BUILDING), keys[1], self.samples)
        for building in cohort.buildings:
            probability = np.reshape(at(building.probability, members), (-1, 1))
            yield building.effects, np.where((choice >= 0) & (choice < probability), draws, _ANOTHER_BUILDING)
            choice -= probability

    def _add_effects(
        self,
        ratios: np.ndarray,
        draws: np.ndarray,
        effects: list[Effect],
        members: np.ndarray,
        has_own_models: bool,
        shaking: RowShaking,
    ) -> None:
        reached = {}
        for effect in effects:
            response, out = effect.response, ratios[self.quantities.index(effect.quantity)]
            if not effect.steps or np.isnan(next(iter(effect.steps.values()))).all():
                continue
            if function := response.model.vulnerability:
                bands = ratio_bands(function)
                add_ratio_draws(out, draws, frozen(shaking.of_measure(function.im)), *bands.knots, bands.ratios)
                continue
            if response not in reached:
                reached[response] = (response.for_members(members) if has_own_models else response).curves(shaking)
            for state, step in effect.steps.items():
                steps = np.nan_to_num(np.broadcast_to(at(step, members), len(members)))
                add_state_draws(out, draws, frozen(reached[response][state]), steps)
