"""Sampled losses of every event, in runs of whole years that the workers share and a later run can resume from.

A run has all the assets, since accounts and treaties span partitions. What it holds depends only on the inputs, so the
results are the same to the last bit for any partitions and any scheduler.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from quakefolio.jobs.events.fields.store import FieldBlock, batches, cuts
from quakefolio.jobs.events.losses.draws import Sampler
from quakefolio.jobs.events.losses.means import Annual
from quakefolio.jobs.events.losses.sums import EventSums
from quakefolio.jobs.events.plan import Quantity
from quakefolio.kernels.events.draws import add_draws
from quakefolio.pipeline.workers import Workers
from quakefolio.risk.terms.ledger import Contracts, Ledger
from quakefolio.risk.terms.steps import insurable

_RUN_DRAWS, _MOST_RUNS = 2**24, 64
_READ_ROWS = 2**18
_BATCH_VALUES = 2**19
"""Sampled ratios held at a time, at the least."""


@dataclass(frozen=True)
class Sampling:
    sampler: Sampler
    contracts: Contracts | None
    folder: Path

    @property
    def quantities(self) -> list[Quantity]:
        return [*self.sampler.quantities, *(Quantity("view", view) for view in self.sampler.plan.views)]

    @cached_property
    def whole(self) -> np.ndarray:
        """What an amount of money is multiplied by, for each asset."""
        return np.ones(len(self.sampler.stock))

    def path(self, run: int) -> Path:
        return self.folder / f"run-{run}.npz"


@dataclass(frozen=True)
class SampledLosses:
    sums: EventSums
    annual: Annual
    contract_sums: np.ndarray
    runs: int
    resumed: int


def sample_losses(sampling: Sampling, workers: Workers) -> SampledLosses:
    sampler, plan = sampling.sampler, sampling.sampler.plan
    sampling.folder.mkdir(exist_ok=True)
    runs = list(enumerate(_runs(sampler)))
    resumed = sum(workers.map("Sampling", _sample_run, sampling, runs))
    sums = EventSums((len(sampler.groups), len(plan.events) * sampler.samples))
    annual, contract_sums = np.zeros((len(sampling.quantities), len(sampler.stock))), np.zeros(())
    for run, _ in runs:
        with np.load(sampling.path(run)) as saved:
            annual += saved["annual"]
            contract_sums = contract_sums + saved["contracts"]
            group, event, amounts = saved["group"], saved["event"], saved["sums"]
        for amount, by_sample in zip(plan.amounts, amounts, strict=True):
            cell, sample = np.nonzero(by_sample)
            where = group[cell], event[cell] * sampler.samples + sample
            sums.amounts[amount] = sums[amount] + csr_array((by_sample[cell, sample], where), sums.shape)
    return SampledLosses(sums, dict(zip(sampling.quantities, annual, strict=True)), contract_sums, len(runs), resumed)


def _runs(sampler: Sampler) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The events of each run, and their years. An event without one stands alone, under a number of its own."""
    events, store = sampler.plan.events, sampler.plan.store
    order, year = events.occurring, events.year
    if events.timing in ("rates", "scenario"):
        order = year = np.arange(len(events))
    first = np.flatnonzero(np.diff(year, prepend=-1))
    rows = np.add.reduceat(store.rows[events.field[order]], first) if len(first) else first
    draws = rows * (sampler.samples * len(sampler.stock) / len(store.is_shaken))
    edges = np.append(first, len(order))[cuts(draws, max(_RUN_DRAWS, int(draws.sum()) // _MOST_RUNS))]
    for start, stop in zip(edges[:-1], edges[1:] if len(order) else [], strict=True):
        yield order[start:stop], year[start:stop]


def _sample_run(sampling: Sampling, item: tuple[int, tuple[np.ndarray, np.ndarray]]) -> bool:
    """Save one run's sums, and say whether an earlier job had done so."""
    run, (events, years) = item
    if sampling.path(run).exists():
        return True
    sampler, plan = sampling.sampler, sampling.sampler.plan
    ledger = Ledger(sampling.contracts, plan.loss_types, sampler.samples) if sampling.contracts else None
    annual = np.zeros((len(sampling.quantities), len(sampler.stock)))
    # Few enough to stay in the processor's cache, but enough to be worth each cohort's calls.
    values = np.clip(len(sampler.stock.cohorts) * len(sampler.quantities) * 2**14, _BATCH_VALUES, 16 * _BATCH_VALUES)
    most_hits = int(values) // (sampler.samples * len(sampler.quantities))
    cells = []
    for read in batches(plan.store.rows[plan.events.field[events]], _READ_ROWS):
        fields = plan.store.take(plan.events.field[events[read]])
        for some in batches(sampler.count_hits(fields), most_hits):
            cells.append(_sample_batch(sampling, events[read][some], years[read][some], fields[some], ledger, annual))
    group, event, sums = zip(*cells, strict=True)
    unfinished = sampling.path(run).with_suffix(".part")
    with unfinished.open("wb") as file:
        np.savez(
            file,
            annual=annual,
            contracts=ledger.close() if ledger else 0.0,
            group=np.concatenate(group),
            event=np.concatenate(event),
            sums=np.concatenate(sums, axis=1),
        )
    unfinished.replace(sampling.path(run))
    return False


def _sample_batch(
    sampling: Sampling,
    events: np.ndarray,
    years: np.ndarray,
    fields: FieldBlock,
    ledger: Ledger | None,
    annual: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add to `annual`, and give each cell's group and event, with the (amount, cell, sample) sums."""
    sampler, plan = sampling.sampler, sampling.sampler.plan
    hits = sampler.hits(fields)
    drawn = sampler.ratios(events, fields, hits)
    # The last row takes the ratios that multiply nothing, such as a risk of death where there are no occupants.
    sums = np.zeros((len(plan.amounts) + 1, len(hits.cell_group), sampler.samples))
    rates = plan.events.rate[events]

    def add(index: int, ratios: np.ndarray, exposed: np.ndarray, order: np.ndarray | slice) -> None:
        amount = sampling.quantities[index].amount
        row = plan.amounts.index(amount) if amount in plan.amounts else -1
        add_draws(
            ratios, hits.asset[order], exposed, hits.cell[order], sums[row], rates[hits.event[order]], annual[index]
        )

    # `add` turns ratios into money in place, so those that the terms see are only apart where some are cut.
    losses = drawn[: len(plan.loss_types)]
    if ledger and (cut := insurable(plan.loss_types, losses)) is not losses:
        losses = np.multiply(cut, sampler.exposed[: len(cut), hits.asset, None], out=cut)
    for index, exposed in enumerate(sampler.exposed):
        add(index, drawn[index], exposed, slice(None))
    if ledger:
        paid, *settled = ledger.settle(years, rates, hits.event, hits.asset, losses)
        for index, amounts in enumerate(settled[: len(plan.views)], len(sampler.quantities)):
            add(index, amounts, sampling.whole, paid)
    return hits.cell_group.copy(), events[hits.cell_event], sums[:-1]
