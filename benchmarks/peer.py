"""One job.ini in both engines, as whole processes with CSV results: `python benchmarks/peer.py JOB_FOLDER OQ`.

JOB_FOLDER holds a classical_damage job and its true_mafe.csv (docs/validation.md describes the synthetic one). OQ is
OpenQuake's `oq` command, in an environment of its own, and already warmed up.
"""

import sys
import tempfile
from pathlib import Path

from processes import QUAKEFOLIO, best, compare, measure, verdict


def main(job: Path, oq: Path, out: Path) -> bool:
    run = [QUAKEFOLIO, "run", job / "job.ini", "--format", "csv", "-o", out]
    before = compare({"quakefolio, before": run})
    # CI=1 skips OpenQuake's online version check.
    theirs = measure([oq, "run", "job.ini", "-e", "csv"], job, CI="1", OQ_DISTRIBUTE="processpool")
    print(f"{'OpenQuake':44}{theirs.seconds:8.2f} s")
    # The machine's speed can change in the minutes that OpenQuake takes.
    ours = best(before + compare({"quakefolio, after": run}))

    import pandas as pd

    true = pd.read_csv(job / "true_mafe.csv", index_col="id")
    error = (
        100 * (pd.read_csv(out / "assets.csv", index_col="id").loc[true.index, true.columns] / true - 1).abs().stack()
    )
    print(f"error: median {error.median():.3f}%, and {(error > 0.1).sum()} of {len(error):,} rates above 0.1%")
    faster = verdict("times faster", theirs.seconds / ours.seconds, at_least=150)
    return verdict("worst error, %", error.max(), at_most=0.1) and faster


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(Path(sys.argv[1]), Path(sys.argv[2]).absolute(), Path(scratch)))
