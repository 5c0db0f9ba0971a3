"""Mean losses in every event, for one partition, a block of sites at a time.

Whatever is linear in a library's curves adds into one curve per site and group, so the work is assets plus field rows.
A building with curves of its own, or on several measures at once, is worked out in each of its events.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from quakefolio.base.grouping import distinct
from quakefolio.jobs.events.fields.store import FieldBlock, batches, spans
from quakefolio.jobs.events.losses.stock import Cohort, Effect, Response, RowShaking, Stock, at
from quakefolio.jobs.events.losses.sums import AssetGroups, EventSums
from quakefolio.jobs.events.losses.tabulation import CurveTable, Tabulable, tabulate
from quakefolio.jobs.events.plan import EventsPlan, Quantity
from quakefolio.kernels.compile import frozen
from quakefolio.kernels.events.means import site_losses
from quakefolio.models.curves import Parameter, Piecewise
from quakefolio.models.evaluate import Intensity
from quakefolio.risk.rates import UNDAMAGED

_MOST_VALUES = 2**20
"""Losses held at a time."""

Annual = dict[Quantity, np.ndarray]
"""Each asset's annual mean ratio, or its mean in a scenario."""
InEvents = Callable[[np.ndarray, RowShaking], np.ndarray]
"""From a member of a cohort for each of some rows of the fields, and their shaking, to its mean ratio in each."""


@dataclass(frozen=True)
class LibraryCurves:
    """The responses of a job's models, tabulated once so that every partition has the same."""

    tables: list[CurveTable]
    places: Mapping[Hashable, tuple[int, int]]

    @classmethod
    def of(cls, plan: EventsPlan, *, any_start: bool) -> "LibraryCurves":
        curves: dict[Hashable, Tabulable] = {}
        for key, models in plan.kinds.items():
            for model in models.models() if models and not key.own else ():
                assert models is not None
                every = list(model.every_curve())
                if len({curve.im for curve in every}) > 1:
                    continue
                breaks = [c.levels if isinstance(c, Piecewise) else np.array([c.floor, c.s_lim]) for c in every]
                finite = np.concatenate(breaks)[np.isfinite(np.concatenate(breaks))]
                starts = range(UNDAMAGED, len(model.states)) if any_start else {UNDAMAGED, models.start}
                for start in (start for start in sorted(starts) if start < len(model.states)):
                    evaluate = partial(_at_intensities, Response(model, start))
                    straight = model.vulnerability is not None
                    curves[Response(model, start)] = Tabulable(every[0].im, evaluate, finite, straight)
        return cls(*tabulate(curves))


def _at_intensities(response: Response, intensities: np.ndarray) -> np.ndarray:
    return response.curves(Intensity(intensities, np.zeros(len(intensities))).mean_of)


@dataclass(frozen=True)
class _Claim:
    """One curve's part in one quantity of some assets."""

    quantity: Quantity
    rows: np.ndarray
    curve: int
    ratio: Parameter
    exposed: Parameter


@dataclass(frozen=True)
class _OneByOne:
    quantity: Quantity
    rows: np.ndarray
    probability: Parameter
    exposed: Parameter
    ratio: InEvents
    load: int
    """How many values it holds for each asset in each event."""


class _SiteCurves:
    """The claims on one table that add to one amount, merged where they share a curve, a site and a group."""

    def __init__(self, claims: Sequence[_Claim], stand: np.ndarray, curves: int) -> None:
        self.claims = claims
        keys = np.concatenate([stand[claim.rows] * curves + claim.curve for claim in claims])
        merged, self.entry = np.unique(keys, return_inverse=True)
        weights = [np.broadcast_to(claim.ratio * claim.exposed, len(claim.rows)) for claim in claims]
        self.weight = np.bincount(self.entry, np.nan_to_num(np.concatenate(weights)))
        self.curve = merged % curves
        self.stands, first = np.unique(merged // curves, return_index=True)
        self.starts = np.append(first, len(merged))
        self.annual = np.zeros(len(merged))

    def share_out(self, annual: Annual) -> None:
        ends = np.cumsum([len(claim.rows) for claim in self.claims])
        for claim, entries in zip(self.claims, np.split(self.entry, ends[:-1]), strict=True):
            annual[claim.quantity][claim.rows] += claim.ratio * self.annual[entries]


class MeanLosses:
    """Gathers what the assets of a partition can lose, and then takes them through the events."""

    def __init__(self, plan: EventsPlan, library: LibraryCurves, stock: Stock, groups: AssetGroups) -> None:
        self._plan, self._library, self._stock, self._groups = plan, library, stock, groups
        self._claims: dict[tuple[int, str], list[_Claim]] = {}
        self._one_by_one: list[_OneByOne] = []
        self.sums = EventSums((len(groups), len(plan.events)))
        self.annual: Annual = {}
        for cohort in stock.cohorts:
            for building in cohort.buildings:
                for effect in building.effects:
                    self.add_effect(cohort, building.probability, effect, cohort.exposed.get(effect.quantity, 0.0))

    def add_effect(self, cohort: Cohort, probability: Parameter, effect: Effect, exposed: Parameter) -> None:
        self.annual.setdefault(effect.quantity, np.zeros(len(self._stock)))
        if effect.response in self._library.places:
            table, first = self._library.places[effect.response]
            for curve, step in effect.steps.items():
                claim = _Claim(effect.quantity, cohort.rows, first + curve, probability * step, exposed)
                self._claims.setdefault((table, effect.quantity.amount), []).append(claim)
        elif effect.steps:
            ratio = partial(_effect_in_events, effect, cohort.has_own_models)
            self.add_function(effect.quantity, cohort, probability, exposed, ratio, load=8)

    def add_function(
        self, quantity: Quantity, cohort: Cohort, probability: Parameter, exposed: Parameter, ratio: InEvents, load: int
    ) -> None:
        self.annual.setdefault(quantity, np.zeros(len(self._stock)))
        self._one_by_one.append(_OneByOne(quantity, cohort.rows, probability, exposed, ratio, load))

    def run(self) -> None:
        """Fill `sums` and `annual`."""
        stock, edges = self._stock, self._plan.store.edges
        # A stand is the assets that share a site, a factor on its intensity and a group. Stands go by site.
        examples, stand = distinct(stock.site, stock.factor, self._groups.cell)
        order = np.argsort(stock.site[examples], kind="stable")
        examples, stand = examples[order], np.argsort(order)[stand]
        merged = {
            (table, amount): _SiteCurves(claims, stand, len(self._library.tables[table].cubics))
            for (table, amount), claims in self._claims.items()
        }
        for number in np.unique(np.searchsorted(edges, stock.site[stock.site >= 0], "right") - 1):
            block, sites = self._plan.store.block(number), edges[number : number + 2]
            for (table, amount), curves in merged.items():
                self._add_site_curves(block, sites, self._library.tables[table], amount, curves, examples)
            for function in self._one_by_one:
                self._add_one_by_one(block, sites, function)
        for curves in merged.values():
            curves.share_out(self.annual)

    def _add_site_curves(
        self,
        block: FieldBlock,
        sites: np.ndarray,
        table: CurveTable,
        amount: str,
        curves: _SiteCurves,
        examples: np.ndarray,
    ) -> None:
        stock, events = self._stock, self._plan.events
        first, last = np.searchsorted(curves.stands, np.searchsorted(stock.site[examples], sites))
        intensity = frozen(RowShaking(self._plan, block.intensities).of_measure(table.measure))
        assets = examples[curves.stands[first:last]]
        site = stock.site[assets].astype(np.int64) - sites[0]
        for some in batches(np.diff(block.starts)[site], _MOST_VALUES):
            starts = curves.starts[first + some.start : first + some.stop + 1]
            entries = slice(starts[0], starts[-1])
            *rows, curves.annual[entries] = site_losses(
                block.starts,
                block.other,
                intensity,
                frozen(events.rate),
                frozen(table.knots),
                frozen(table.guide, np.int64),
                frozen(table.cubics),
                site[some],
                stock.factor[assets[some]],
                starts - starts[0],
                curves.curve[entries],
                curves.weight[entries],
            )
            self.sums.add(
                amount, self._groups.cell[assets[some]], csr_array(tuple(rows), (len(starts) - 1, len(events)))
            )

    def _add_one_by_one(self, block: FieldBlock, sites: np.ndarray, function: _OneByOne) -> None:
        stock, events = self._stock, self._plan.events
        site = stock.site[function.rows] - sites[0]
        in_block = np.flatnonzero((site >= 0) & (site < sites[1] - sites[0]))
        in_block = in_block[np.diff(block.starts)[site[in_block]] > 0]
        for some in batches(np.diff(block.starts)[site[in_block]], _MOST_VALUES // function.load):
            members = in_block[some]
            assets, counts = function.rows[members], np.diff(block.starts)[site[members]]
            rows, member = spans(block.starts[site[members]], counts), np.repeat(members, counts)
            shaking = RowShaking(self._plan, block.intensities[:, rows] * np.repeat(stock.factor[assets], counts))
            ratios = function.ratio(member, shaking) * at(function.probability, member)
            starts, event = np.append(0, np.cumsum(counts)), block.other[rows]
            self.annual[function.quantity][assets] += np.add.reduceat(ratios * events.rate[event], starts[:-1])
            losses = np.nan_to_num(ratios * at(function.exposed, member))
            matrix = csr_array((losses, event, starts), (len(members), len(events)))
            self.sums.add(function.quantity.amount, self._groups.cell[assets], matrix)


def _effect_in_events(effect: Effect, has_own_models: bool, members: np.ndarray, shaking: RowShaking) -> np.ndarray:
    curves = (effect.response.for_members(members) if has_own_models else effect.response).curves(shaking)
    return np.add.reduce([at(step, members) * curves[curve] for curve, step in effect.steps.items()])
