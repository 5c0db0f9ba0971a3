"""The steps that every portfolio job takes, from its inputs to a folder of results."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import pyarrow as pa

from quakefolio.base import notes
from quakefolio.base.errors import Problems
from quakefolio.base.summary import Summary
from quakefolio.base.version import __version__
from quakefolio.io.staging import Stage, output_folder, staged
from quakefolio.io.summary import checksums, new_summary
from quakefolio.io.write_csv import join_csv, write_csv
from quakefolio.pipeline.groups import groupings, one_spelling
from quakefolio.pipeline.inputs import Inputs, JobContext
from quakefolio.pipeline.job_file import in_memory, recorded
from quakefolio.pipeline.options import HOW_IT_RUNS, PortfolioJob
from quakefolio.pipeline.partitions import GroupLabels, PartitionRecord, Partitions, Scorer, read_sums, write_partition
from quakefolio.pipeline.verdict import judge
from quakefolio.pipeline.workers import open_workers, progress
from quakefolio.results import sums
from quakefolio.results.exports import export
from quakefolio.results.geoparquet import ASSETS, BOUNDARIES, parts_of
from quakefolio.results.results import Results
from quakefolio.results.sums import Grouping
from quakefolio.risk.flags import FlagTally

Job = TypeVar("Job", bound=PortfolioJob)


@dataclass(frozen=True)
class Prepared:
    inputs: Inputs
    scorer: Scorer | None
    """None where a problem in the inputs rules it out."""
    described: Summary = field(default_factory=lambda: Summary())
    """What the summary says of this kind of job."""
    conclude: Callable[[Path], Summary] | None = None
    """Adds what follows from all the assets together to the folder of results, and gives more for the summary."""
    begin: Callable[[Path, GroupLabels], Scorer] | None = None
    """Does what must come before the partitions, in the folder that a run resumes from, and gives their scorer."""


def score_portfolio(
    command: str,
    job: Job,
    prepare: Callable[[Job, JobContext], Prepared],
    output: str | os.PathLike | None,
    client: Any = None,
) -> Results:
    """Read, check and score a portfolio, and publish its results. The caller collects the notes."""
    folder = output_folder(output, on_cluster=client is not None or job.scheduler is not None)
    with staged(folder) as stage, open_workers(job.scheduler, job.threads, client) as workers:
        problems = Problems()
        prepared = prepare(job, JobContext(workers, stage.scratch, problems))
        groups = group_columns(job, prepared, problems)
        problems.raise_any()
        inputs, scorer = prepared.inputs, prepared.scorer
        assert scorer is not None
        stage.protect(notes.current().files)
        stage.claim([f"{ASSETS}.{suffix}" for suffix in ("parquet", *job.format)] + list(map(sums.file_name, groups)))
        digests = checksums(notes.current().files)
        stage.begin(_fingerprint(command, job, digests), resume=job.resume)
        if prepared.begin:
            scorer = prepared.begin(stage.work, GroupLabels(groups, inputs.areas))

        parts = list(enumerate(inputs.portfolio.parts))
        partitions = Partitions(
            scorer, stage.work, job.partition_rows, list(groups.values()), inputs.areas, "csv" in job.format
        )
        records = workers.map("Scoring", write_partition, partitions, parts)
        totals, *tables = (_finished(scorer, read_sums(partitions, len(parts), at)) for at in range(1 + len(groups)))
        flags = FlagTally.total(FlagTally(**record["flags"]) for record in records)
        findings: Summary = {**sums.headline(totals), "flags": flags.counts, "doubts": flags.doubts()}
        judge(job, findings["status"], flags, findings["totals"])

        by_group = {name: sums.labelled(table, name) for name, table in zip(groups, tables, strict=True)}
        _write(job, stage, by_group, partitions, records)
        if prepared.conclude:
            findings |= prepared.conclude(stage.new)
        about: Summary = {"title": job.title, "currency": inputs.portfolio.currency, **prepared.described, **findings}
        about["columns"] = {
            ours: its for ours, its in inputs.portfolio.headers.items() if its in inputs.portfolio.columns
        }
        about["exposure_columns"] = records[0]["exposure_columns"]
        about["groups"] = {name: sums.file_name(name) for name in groups}
        sources = {name: column for grouping in groups.values() for name, column in grouping.columns.items()}
        about["result_groups"] = {name: column for name, column in sources.items() if isinstance(column, str)}
        about["combinations"] = {name: list(group.columns) for name, group in groups.items() if len(group.columns) > 1}
        about["spellings"] = one_spelling(inputs.kinds, "typology")
        about["partitions"] = {"all": len(records), "resumed": sum(record["resumed"] for record in records)}
        stage.publish(new_summary(command, about, recorded(job), digests))
    return Results(folder)


def group_columns(job: PortfolioJob, prepared: Prepared, problems: Problems) -> dict[str, Grouping]:
    return groupings(job, prepared.inputs, prepared.scorer.columns if prepared.scorer else None, problems)


def _fingerprint(command: str, job: PortfolioJob, digests: Mapping[str, str]) -> str:
    """Equal for two runs only if their partitions' results are."""
    options = {key: value for key, value in recorded(job).items() if key not in HOW_IT_RUNS}
    tokens = []
    if data := in_memory(job):
        from dask.base import tokenize

        tokens = [tokenize(each) for each in data]
    described = json.dumps([__version__, command, options, sorted(digests.items()), tokens], default=str)
    return hashlib.sha256(described.encode()).hexdigest()


def _finished(scorer: Scorer, added: pa.Table) -> pd.DataFrame:
    return scorer.finish(sums.to_frame(added))


def _write(
    job: PortfolioJob,
    stage: Stage,
    by_group: Mapping[str, pa.Table],
    partitions: Partitions,
    records: Sequence[PartitionRecord],
) -> None:
    """Put the sums, the exports and the partitions' tables among the new results."""
    stems = records[0]["tables"]
    for name, table in by_group.items():
        write_csv([table], stage.new / sums.file_name(name))
    if partitions.areas is not None:
        partitions.areas.frame.to_parquet(stage.new / BOUNDARIES)
    csv_last = sorted(dict.fromkeys(job.format), key=lambda form: form == "csv")  # it uses up the partitions' lines
    for form in csv_last:
        progress.get()(f"Writing {form}", 0, 1)
        if form == "csv":
            for stem in stems:
                lines = [partitions.csv_path(stem, index) for index in range(len(records))]
                is_ascii = not any(stem in record["non_ascii"] for record in records)
                join_csv(lines, is_ascii, stage.new / f"{stem}.csv")
        elif form in ("xlsx", "gpkg"):  # a job writes any format of its own when it concludes
            export(form, {stem: stage.work / stem for stem in stems}, by_group, stage.new)
        progress.get()(f"Writing {form}", 1, 1)
    for stem in stems:  # last, so that a failure above leaves the partitions to resume from
        parts = parts_of(stage.work / stem)
        (parts[0] if len(parts) == 1 else stage.work / stem).rename(stage.new / f"{stem}.parquet")
