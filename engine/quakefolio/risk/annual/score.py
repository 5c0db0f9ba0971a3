"""The annual risk of one partition of a portfolio."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from quakefolio.io.tables.table import Table
from quakefolio.risk.annual import insurance, inventory
from quakefolio.risk.annual.assess import Assessment, assess
from quakefolio.risk.annual.asset_columns import fill_columns
from quakefolio.risk.annual.kept_integrals import KeepingSites
from quakefolio.risk.annual.plan import RunPlan
from quakefolio.risk.branches import library_weights, on_branch, quantile_columns
from quakefolio.risk.classes import NO_CLASS
from quakefolio.risk.columns import MAFE, ResultColumn
from quakefolio.risk.flags import Status
from quakefolio.risk.initial_damage import Damage
from quakefolio.risk.result_columns import PartitionResult, ResultColumns, rate_per_mille
from quakefolio.risk.values import Values


def assessments(plan: RunPlan, sheet: ResultColumns) -> Iterator[Assessment]:
    """Locate and rate each group of like assets in turn. Those that cannot be rated get their status on `sheet`."""
    ground = plan.ground.under(sheet.assets)
    damage = Damage(sheet.assets, plan.state_names)
    sites = [KeepingSites(hazard, sheet.lon, sheet.lat, ground, plan.max_km, plan.lookup) for hazard in plan.hazards]
    for key, models, rows in sheet.groups(plan.kinds):
        if not models.measures:  # it is scored through its components alone
            continue
        reaches = [on_hazard.reach(models.measures, rows) for on_hazard in sites]
        within = np.logical_and.reduce([is_reached for is_reached, _ in reaches])
        sheet.fill(rows, {"site_km": np.maximum.reduce([km for _, km in reaches])})
        flags = [on_hazard.flags(models.measures, rows, within) for on_hazard in sites]
        sheet.flags[rows] = np.bitwise_or.reduce(flags)

        starts = damage.starts(models, rows, library_weights(plan.branches))
        within &= starts.known
        sheet.status[rows[~within]] = Status.no_hazard
        if not within.any():
            continue
        if key.own:
            models = sheet.own_kind(key, rows[within], len(models.branches))
        yield assess(plan.branches, models, rows[within], sites, starts.take(within), alike=not key.own)


def _scored(plan: RunPlan, assets: Table) -> tuple[ResultColumns, Values, dict[str, pa.Table]]:
    """The assets' columns, their values, and the further tables of results."""
    sheet = ResultColumns(assets, plan.columns)
    values = Values(assets, plan.value_rules)
    tables = {}
    cover = insurance.Cover(plan, assets, values) if insurance.is_wanted(plan) else None
    for assessment in assessments(plan, sheet):
        fill_columns(plan, assessment, values, sheet)
        if cover and plan.value_rules.valued(assessment.models.loss_types):
            sheet.fill(assessment.rows, cover.columns(assessment, sheet.columns["eal"][assessment.rows]))
            sheet.flags[assessment.rows] |= cover.flags(assessment)
    if cover and plan.loss_curves:
        tables["loss_curves"] = cover.curves()
    if plan.held:
        components, building = inventory.expand(plan, assets, values)
        component_sheet, *_ = _scored(inventory.plan_of_components(plan), components)
        inventory.add_to_buildings(plan, sheet, values, component_sheet, building)
        tables["components"] = inventory.listing(component_sheet)
    for name in plan.uncertain:
        sheet.fill(slice(None), quantile_columns(sheet.columns, name, plan.branches, plan.quantiles))
    return sheet, values, tables


def _buildings_with(name: str) -> str:
    """The name of the sum of the buildings that have a result in a column. It is not written."""
    return f"buildings with {name}"


@dataclass(frozen=True)
class RiskScorer:
    plan: RunPlan

    @cached_property
    def load(self) -> int:
        """Roughly how many times the memory of a plain asset each one takes."""
        plan = self.plan
        most_components = max((len(models.inventory) for models in plan.modelled), default=0)
        return max(1, len(plan.columns) // 24) * (1 + most_components) * insurance.load(plan)

    @property
    def columns(self) -> list[ResultColumn]:
        return self.plan.columns

    def score(self, assets: Table) -> PartitionResult:
        sheet, values, tables = _scored(self.plan, assets)
        amounts = self._amounts(sheet, values)
        return PartitionResult(sheet.table(), sheet.status, sheet.flags, amounts, sheet.columns["risk_class"], tables)

    def _amounts(self, sheet: ResultColumns, values: Values) -> dict[str, np.ndarray]:
        plan, columns = self.plan, sheet.columns
        amounts = sheet.amounts(values, "eal", plan.consequences)
        if "loss_class" in columns:
            is_unrated = columns["safety_class"] == NO_CLASS
            amounts["assets_safety_unrated"] = is_unrated & (columns["loss_class"] != NO_CLASS)
        for state in plan.states:
            name = MAFE.of(state=state).name
            amounts[f"annual_count_{state}"] = sheet.count * columns[name]
            amounts[_buildings_with(name)] = sheet.count * ~np.isnan(columns[name])
        for name in plan.uncertain:
            for column in self._on_branches(name):
                amounts[column] = columns[column] if name == "eal" else sheet.count * columns[column]
        return amounts

    def _on_branches(self, name: str) -> list[str]:
        return [on_branch(name, branch).name for branch in range(len(self.plan.branches))]

    def finish(self, sums: pd.DataFrame) -> pd.DataFrame:
        """The sums to write, with what follows from them. A group's quantiles come from each branch's total."""
        plan = self.plan
        derived = {}
        if "eal" in sums:
            derived["eal_ratio"] = sums["eal"] / sums["modelled_value"]
        if "insured_eal" in sums:
            derived["rate_per_mille"] = rate_per_mille(sums)
        buildings = {}
        for state in plan.states:
            name = MAFE.of(state=state).name
            buildings[name] = sums[_buildings_with(name)]
            derived[name] = sums[f"annual_count_{state}"] / buildings[name]
        for name in plan.uncertain:
            for column, total in quantile_columns(sums, name, plan.branches, plan.quantiles).items():
                derived[column] = total / buildings.get(name, 1)
        working = [*map(_buildings_with, buildings), *(c for name in plan.uncertain for c in self._on_branches(name))]
        return pd.concat([sums.drop(columns=working), pd.DataFrame(derived, sums.index)], axis=1)
