"""What an event job does before its partitions are scored, and after."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from quakefolio.base import notes
from quakefolio.base.errors import InputError
from quakefolio.base.formatting import percent
from quakefolio.base.summary import Summary
from quakefolio.exposure.duplicate_ids import id_keys
from quakefolio.io.tables.table import Table
from quakefolio.io.write_csv import write_csv
from quakefolio.jobs.events.curves.ord import write_ord
from quakefolio.jobs.events.curves.tables import CurveWriter, GroupLosses, chosen_periods
from quakefolio.jobs.events.fields.rows import coordinates
from quakefolio.jobs.events.losses.draws import Sampler
from quakefolio.jobs.events.losses.means import LibraryCurves
from quakefolio.jobs.events.losses.sampled import SampledLosses, Sampling, sample_losses
from quakefolio.jobs.events.losses.stock import place_assets
from quakefolio.jobs.events.losses.sums import AssetGroups, gathered, tables_by_grouping
from quakefolio.jobs.events.options import EventsJob
from quakefolio.jobs.events.score import COMPARISON, EventScorer, SampledAssets, sums_stem
from quakefolio.pipeline.inputs import Inputs
from quakefolio.pipeline.partitions import GroupLabels, Scorer, working_tables
from quakefolio.pipeline.workers import Workers
from quakefolio.risk.initial_damage import may_start_damaged
from quakefolio.risk.result_columns import ResultColumns
from quakefolio.risk.terms.ledger import Contracts
from quakefolio.risk.terms.tables import with_gaps
from quakefolio.risk.values import Values

WORST_FIELD = "worst_field"
_AGREEMENT = 0.02
"""Events with rates have no interval, and hazard curves are only this exact."""


@dataclass(frozen=True)
class WholePortfolio:
    """Sampling takes all the assets at once."""

    assets: Table
    values: Values
    contracts: Contracts | None


@dataclass
class EventSteps:
    job: EventsJob
    inputs: Inputs
    scorer: EventScorer
    whole: WholePortfolio | None
    workers: Workers
    _work: Path = Path()
    _labels: GroupLabels = field(default_factory=GroupLabels)
    _sampled: SampledLosses | None = None
    _has_loss: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))
    _sampled_sums: list[pa.Table] = field(default_factory=list)

    def begin(self, work: Path, labels: GroupLabels) -> Scorer:
        """Tabulate the models for mean losses, or else sample every event."""
        self._work, self._labels = work, labels
        if any("flags" in grouping.columns.values() for grouping in labels.groups.values()):
            raise InputError("group_by: events cannot be summed by flags, which follow from their results. Remove it.")
        job, plan = self.job, self.scorer.plan
        if self.whole is None:
            curves = LibraryCurves.of(plan, any_start=may_start_damaged(self.inputs.portfolio.fields))
            return replace(self.scorer, labels=labels, losses=curves)
        assets = self.whole.assets
        sheet, keys = ResultColumns(assets, plan.columns), id_keys(assets.fields["id"])
        stock = place_assets(plan, sheet, self.whole.values)
        groups = AssetGroups.of(labels.of(assets, sheet.table([])), len(assets))
        sampler = Sampler(plan, stock, groups, keys, job.draws, job.correlation, job.seed)
        self._sampled = sample_losses(Sampling(sampler, self.whole.contracts, work / "samples"), self.workers)
        self._has_loss = sampler.exposed[: len(plan.loss_types)].sum(axis=0) > 0
        self._sampled_sums = tables_by_grouping(self._sampled.sums, groups, plan.amounts)
        return replace(self.scorer, labels=labels, losses=SampledAssets.of(keys, self._sampled.annual))

    def conclude(self, folder: Path) -> Summary:
        """Write what follows from the sums of every event, and give its figures for the summary."""
        job, plan, events = self.job, self.scorer.plan, self.scorer.plan.events
        periods = chosen_periods(job.return_periods, job.tail_years, events)
        portfolio = self._group_losses(0, "")
        writer = CurveWriter(folder, portfolio, plan.amounts, periods, job.tail_years)
        figures = writer.write_portfolio()
        for number, name in enumerate(["", *self._labels.groups]):
            groups = self._group_losses(number, name) if number else portfolio
            if number:
                writer.write_groups(groups)
            if "ord" in job.format:
                write_ord(folder / "ord", number + 1, groups, plan.amounts, periods.years, bool(job.draws))
        self._write_contracts(folder)
        if self.scorer.closed_form:
            _compare_with_closed_form(self._work, figures["averages"][0])
        about = {
            "count": len(events),
            "catalogue_years": None if events.is_scenario else events.years,
            "timing": events.timing,
            "realisations": len(events.weights),
            "sites": len(plan.store.is_shaken),
            "field_rows": int(plan.store.rows.sum()),
            "samples": job.draws,
            "worst": self._write_worst_field(folder, portfolio),
            **figures,
        }
        if self._sampled:
            about["runs"] = {"all": self._sampled.runs, "resumed": self._sampled.resumed}
        return {"events": about}

    def _group_losses(self, number: int, name: str) -> GroupLosses:
        plan, samples = self.scorer.plan, self.job.draws or 1
        labels, sums = gathered(partial(self._sums_of, number), plan.amounts, len(plan.events) * samples)
        return GroupLosses(name, labels, sums, plan.events, samples)

    def _sums_of(self, grouping: int) -> Iterator[pa.Table]:
        yield from self._sampled_sums[grouping : grouping + 1]
        yield from working_tables(self._work, sums_stem(grouping))

    def _write_contracts(self, folder: Path) -> None:
        if self.whole and self.whole.contracts and self._sampled:
            contracts, by_rate = self.whole.contracts, self.scorer.plan.events.timing == "rates"
            tables = contracts.labels.tables(contracts.excess_terms, self._sampled.contract_sums, by_rate=by_rate)
            has_loss = self._has_loss
            lacks_loss = ~has_loss & (self.whole.values.whole() != 0)
            tables = with_gaps(tables, contracts.count_covered(has_loss), contracts.count_covered(lacks_loss))
            for name, table in tables.items():
                write_csv([pa.Table.from_pandas(table, preserve_index=False)], folder / f"{name}.csv")

    def _write_worst_field(self, folder: Path, portfolio: GroupLosses) -> int | str | None:
        """Keep the shaking of the costliest event for the report's map, and give its id."""
        plan = self.scorer.plan
        if not plan.amounts or not len(plan.events):
            return None
        worst = int(portfolio.of(plan.amounts[0]).means().argmax())
        sites, intensities = plan.store.field_of(plan.events.field[worst])
        everywhere = np.zeros((len(intensities), len(plan.sites.places)))
        everywhere[:, sites] = intensities
        lon, lat = coordinates(plan.sites.places)
        columns = {"lon": lon, "lat": lat, **dict(zip(plan.store.measures, everywhere, strict=True))}
        pq.write_table(pa.table(columns), folder / f"{WORST_FIELD}.parquet")
        return plan.events.table["event_id"][worst].as_py()


def _compare_with_closed_form(work: Path, average: Mapping[str, Any]) -> None:
    """Warn if the closed form lies outside the interval of the catalogue's annual loss."""
    totals = pa.concat_tables(working_tables(work, COMPARISON)).to_pandas().sum()
    if not (totals["closed"] > 0 and average["mean"]):
        notes.warn("No asset has an annual loss from both the events and the hazard, so the two cannot be compared.")
        return
    if totals["extrapolated"]:
        share = percent(totals["extrapolated"] / totals["closed"])
        notes.assume(f"Of the closed-form loss, {share} is extrapolated from outside the hazard's levels.")
    ratio = totals["events"] / totals["closed"]
    low, high = (ratio * average[bound] / average["mean"] for bound in ("low", "high"))
    if high < 1 - _AGREEMENT or low > 1 + _AGREEMENT:
        cause = "be cut at too high an intensity, or " if ratio < 1 else ""
        notes.warn(
            f"The events' annual loss is {percent(ratio)} of the closed form, which is more of a gap than chance "
            f"explains. The fields may {cause}come from another hazard model or ground, or the catalogue's length may "
            "be wrong."
        )
