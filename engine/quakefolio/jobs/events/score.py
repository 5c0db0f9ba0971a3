"""The results of one partition: each asset's annual means from the events, and its part of each event's sums."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

from quakefolio.base import notes
from quakefolio.exposure.duplicate_ids import id_keys
from quakefolio.io.tables.table import Table
from quakefolio.jobs.events.losses.insured import add_insured
from quakefolio.jobs.events.losses.means import Annual, LibraryCurves, MeanLosses
from quakefolio.jobs.events.losses.stock import Cohort, Stock, place_assets
from quakefolio.jobs.events.losses.sums import AssetGroups, EventSums, tables_by_grouping
from quakefolio.jobs.events.plan import GROSS, EventsPlan, Quantity
from quakefolio.pipeline.partitions import GroupLabels, Scorer
from quakefolio.risk import columns as declared
from quakefolio.risk.asset_models import DEATHS
from quakefolio.risk.columns import ResultColumn
from quakefolio.risk.consequences import exposed
from quakefolio.risk.flags import Flag, FlagBits, flag_where
from quakefolio.risk.result_columns import PartitionResult, ResultColumns, rate_per_mille
from quakefolio.risk.terms.location import LocationTerms, note_terms_above_locations
from quakefolio.risk.values import Values

COMPARISON = "closed-form"
"""The working table of the annual losses that are compared."""
_COMPARED = ("eal of both", "closed-form eal of both")
"""Working sums, over the assets that both the fields and the hazard reach."""


def sums_stem(grouping: int) -> str:
    return f"event-sums-{grouping}"


@dataclass(frozen=True)
class SampledAssets:
    """The annual means of all the assets, which were sampled together, in the order of their keys."""

    keys: np.ndarray
    annual: Annual

    @classmethod
    def of(cls, keys: np.ndarray, annual: Annual) -> "SampledAssets":
        order = np.argsort(keys)
        return cls(keys[order], {quantity: means[order] for quantity, means in annual.items()})

    def of_assets(self, assets: Table) -> Annual:
        rows = np.searchsorted(self.keys, id_keys(assets.fields["id"]))
        return {quantity: means[rows] for quantity, means in self.annual.items()}


@dataclass(frozen=True)
class EventScorer:
    plan: EventsPlan
    closed_form: Scorer | None = None
    labels: GroupLabels = field(default_factory=GroupLabels)
    losses: LibraryCurves | SampledAssets | None = None
    """What mean losses are worked out from, or the sampled ones. The job sets it once its inputs have passed."""

    @property
    def load(self) -> int:
        return max(len(self.plan.columns) // 12, self.closed_form.load if self.closed_form else 1)

    @property
    def columns(self) -> list[ResultColumn]:
        return [*self.plan.columns, declared.CLOSED_FORM_EAL] if self.closed_form else self.plan.columns

    def score(self, assets: Table) -> PartitionResult:
        plan, sheet, values = self.plan, ResultColumns(assets, self.columns), Values(assets, self.plan.value_rules)
        stock = place_assets(plan, sheet, values)
        groups = AssetGroups.of(self.labels.of(assets, sheet.table([])), len(assets))
        terms = LocationTerms.of(assets, values, plan.waive) if plan.views else None
        if self.losses is None:  # the inputs are only being checked
            return PartitionResult(sheet.table(), sheet.status, sheet.flags, {})
        if isinstance(self.losses, SampledAssets):
            sums, annual = EventSums((len(groups), len(plan.events))), self.losses.of_assets(assets)
        else:
            sums, annual = self._mean_losses(stock, groups, terms)
            if terms is not None:
                note_terms_above_locations(assets)
        for cohort in stock.cohorts:
            _fill(plan, sheet, values, cohort, annual, terms)
        compared = self._compare(sheet)
        amounts = sheet.amounts(values, plan.loss_column.name, plan.consequences) | compared
        for state in plan.states:
            rates = sheet.columns[plan.column_of(Quantity("state", state)).name]
            amounts[self._count_of(state)] = sheet.count * rates
            amounts[f"buildings with {state}"] = sheet.count * ~np.isnan(rates)
        for amount, name in self._sums_of_amounts.items():
            sums.known[amount] = np.bincount(groups.cell, ~np.isnan(amounts[name]), len(groups))
        working = {sums_stem(at): table for at, table in enumerate(tables_by_grouping(sums, groups, plan.amounts))}
        if compared:
            events, closed, extrapolated = ([np.nansum(amount)] for amount in compared.values())
            working[COMPARISON] = pa.table({"events": events, "closed": closed, "extrapolated": extrapolated})
        return PartitionResult(sheet.table(), sheet.status, sheet.flags, amounts, working=working)

    def _mean_losses(self, stock: Stock, groups: AssetGroups, terms: LocationTerms | None) -> tuple[EventSums, Annual]:
        assert isinstance(self.losses, LibraryCurves)
        losses = MeanLosses(self.plan, self.losses, stock, groups)
        if terms is not None:
            if terms.has_annual_terms and not self.plan.events.is_scenario:
                notes.warn("Mean losses take each event as its year's first. For annual terms to erode, add --samples.")
            for cohort in stock.cohorts:
                for building in cohort.buildings:
                    add_insured(losses, terms, cohort, building)
        losses.run()
        return losses.sums, losses.annual

    def _compare(self, sheet: ResultColumns) -> dict[str, np.ndarray]:
        if self.closed_form is None:
            return {}
        amounts = self.closed_form.score(sheet.assets).amounts
        ours, closed = sheet.columns[declared.EAL.name], amounts[declared.EAL.name]
        sheet.fill(slice(None), {declared.CLOSED_FORM_EAL.name: closed})
        compared = dict(zip(_COMPARED, (ours + 0 * closed, closed + 0 * ours), strict=True))
        return compared | {"closed_form_extrapolated": amounts[declared.EXTRAPOLATED_EAL.name]}

    def _count_of(self, state: str) -> str:
        return f"count_reaching_{state}" if self.plan.events.is_scenario else f"annual_count_{state}"

    @property
    def _sums_of_amounts(self) -> Mapping[str, str]:
        """Each amount of the events → the sum over assets that is its mean."""
        plan = self.plan
        names = {view: plan.column_of(Quantity("view", view)).name for view in plan.views}
        names |= {Quantity("state", state).amount: self._count_of(state) for state in plan.states}
        return {
            amount: plan.loss_column.name if amount == GROSS else names.get(amount, amount) for amount in plan.amounts
        }

    def finish(self, sums: pd.DataFrame) -> pd.DataFrame:
        plan, derived = self.plan, {}
        if plan.loss_types:
            derived[plan.ratio_column.name] = sums[plan.loss_column.name] / sums["modelled_value"]
        if declared.INSURED_EAL.name in sums:
            derived[declared.RATE_PER_MILLE.name] = rate_per_mille(sums)
        working = [f"buildings with {state}" for state in plan.states]
        for state, buildings in zip(plan.states, working, strict=True):
            derived[plan.column_of(Quantity("state", state)).name] = sums[self._count_of(state)] / sums[buildings]
        if self.closed_form:
            derived["eal_over_closed_form"] = sums[_COMPARED[0]] / sums[_COMPARED[1]].replace(0, np.nan)
            working += _COMPARED
        return pd.concat([sums.drop(columns=working), pd.DataFrame(derived, sums.index)], axis=1)


def _fill(
    plan: EventsPlan, sheet: ResultColumns, values: Values, cohort: Cohort, annual: Annual, terms: LocationTerms | None
) -> None:
    rows, models = cohort.rows, cohort.models
    means = {each: np.where(cohort.is_unknown(each), np.nan, annual[each][rows]) for each in cohort.quantities}
    ratios = {loss_type: means[Quantity("loss", loss_type)] for loss_type in models.loss_types}
    loss = plan.loss_column.name
    columns = values.losses(ratios, rows, loss)
    if f"{loss}_ratio" in columns:
        columns[plan.ratio_column.name] = columns.pop(f"{loss}_ratio")
    modelled = columns[declared.MODELLED_VALUE.name] = values.total(models.loss_types, rows)
    columns |= {plan.column_of(each).name: mean for each, mean in means.items() if each.kind == "state"}
    for consequence in models.consequences:
        mean = means[Quantity("consequence", consequence.name)]
        if consequence == DEATHS:
            columns[declared.INDIVIDUAL_RISK.name] = mean
        if consequence in plan.consequences:
            columns[consequence.name] = exposed(sheet.assets, consequence)[rows] * mean

    flags = flag_where(np.logical_or.reduce(np.isnan(list(ratios.values())), initial=False), Flag.no_loss_ratio)
    if loss in columns:
        flags = flags | flag_where(np.isnan(modelled), Flag.no_value)
    if plan.loss_types and not models.loss_types:
        flags = flags | FlagBits(Flag.no_loss_ratio)
    if terms is not None and loss in columns:
        own_flags = terms.flags(rows, plan.value_rules.valued(models.loss_types))
        unknown = np.isnan(columns[loss]) | (own_flags & FlagBits(Flag.unapplied_term) > 0)
        for view in (Quantity("view", name) for name in plan.views):
            columns[plan.column_of(view).name] = np.where(unknown, np.nan, annual[view][rows])
        if declared.INSURED_EAL.name in columns:
            with np.errstate(invalid="ignore"):
                columns[declared.RATE_PER_MILLE.name] = 1000 * columns[declared.INSURED_EAL.name] / modelled
        flags = flags | own_flags
    sheet.fill(rows, columns)
    sheet.flags[rows] |= flags
