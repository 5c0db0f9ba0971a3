"""A job from CSV to CSV, against pyarrow's own reading and writing: `python benchmarks/csv_job.py JOB_FOLDER`.

JOB_FOLDER holds an OpenQuake job.ini and its exposure.csv: the synthetic job of docs/validation.md, with a million
assets. Both sides are whole processes. pyarrow reads that CSV, and writes the results as Parquet and as CSV.
"""

import sys
import tempfile
from pathlib import Path

from processes import QUAKEFOLIO, apart, compare, measure, verdict

# The results are mapped from an Arrow file, so that having them to write costs next to nothing.
PYARROW = """
import sys, pyarrow as pa, pyarrow.csv, pyarrow.parquet
exposure, results, copy = sys.argv[1:]
pyarrow.csv.read_csv(exposure)
table = pa.ipc.open_file(pa.memory_map(results)).read_all()
pyarrow.parquet.write_table(table, copy + ".parquet")
pyarrow.csv.write_csv(table.drop_columns("geometry"), copy + ".csv")
"""


def save_as_arrow(results: Path, target: Path) -> None:
    import pyarrow.feather
    import pyarrow.parquet

    pyarrow.feather.write_feather(pyarrow.parquet.read_table(results), target, compression="uncompressed")


def main(job: Path, folder: Path) -> bool:
    run = [QUAKEFOLIO, "run", job / "job.ini", "--format", "csv", "-o", folder / "results"]
    measure(run)
    apart(save_as_arrow, folder / "results/assets.parquet", folder / "results.arrow")
    plain = [sys.executable, "-c", PYARROW, job / "exposure.csv", folder / "results.arrow", folder / "copy"]
    ours, theirs = compare({"quakefolio": run, "pyarrow reading and writing the same": plain}, 7)
    return verdict("time over pyarrow's", ours.seconds / theirs.seconds, at_most=1.5)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(Path(sys.argv[1]), Path(scratch)))
