"""Speed and memory of maps and `damage_rates` on synthetic hazard: `python benchmarks/maps.py [PART...]`.

| part | compares |
|---|---|
| `rates` | `damage_rates` on one core with `mafe` on as many flat pairs |
| `map` | `risk_map` with the kernel on two cores plus a plain write of the same bytes |
| `mean` | the memory of `damage_rates` over 10 million cells of Zarr, reduced to a mean, with 1 GB |
| `cells` | the memory of `map` on 10 million cells with that on 1 million |
| `components` | the FEMA P-58 map with that of commit c3e3113, from this repository's history; needs the dlml extra |

It needs 2 GB of memory and 4 GB of scratch space. The exit status is 1 if a target is missed.
"""

import argparse
import io
import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

from processes import Cost, apart, best, measure, verdict

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "quakefolio", "map"]
BASELINE = "c3e3113"
SITES, TYPOLOGIES = 10_751, 20
GRID_SITES, GRID_TYPOLOGIES, STATES = 200_000, 100, 4
RATES = GRID_SITES * GRID_TYPOLOGIES * STATES
CELLS = {"1 million": 1_000, "10 million": 3_163}
"""Cells on a side."""
MEAN = """
import sys, quakefolio
hazard = quakefolio.read_hazard(sys.argv[1])
rates = quakefolio.damage_rates(hazard, "builtin:rc-frames", im_aliases={"SA(1.0)": "AvgSA(0.17-1.38)"})
assert 0 < rates.mafe.mean(["y", "x"]).compute().max() < 1
"""


def coefficient_grid() -> Any:
    import numpy as np
    import pandas as pd

    import quakefolio

    random = np.random.default_rng(0)
    row, column = np.divmod(np.arange(GRID_SITES), 500)
    table = pd.DataFrame({"lon": 7 + 0.02 * column, "lat": 38 + 0.02 * row, "im": "PGA"})
    table["k0"] = 10 ** random.uniform(-5, -3.5, GRID_SITES)
    table["k1"] = random.uniform(2, 3, GRID_SITES)
    table["k2"] = random.uniform(0, 0.3, GRID_SITES)
    return quakefolio.read_hazard(table)


def typology_library(beta_step: float) -> Any:
    """Typologies that all differ. Their states' dispersions differ by `beta_step`."""
    import numpy as np
    import pandas as pd

    import quakefolio

    typology, state = np.divmod(np.arange(GRID_TYPOLOGIES * STATES), STATES)
    table = pd.DataFrame({"typology": [f"T{at}" for at in typology], "state": [f"DS{at + 1}" for at in state]})
    table["median"] = (0.15 + 0.003 * typology) * np.array([1, 1.8, 3, 4.5])[state]
    table["beta"] = 0.4 + 0.002 * typology + beta_step * state
    table["loss_ratio"] = np.array([0.05, 0.2, 0.6, 1])[state]
    return quakefolio.read_models(table.assign(im="PGA"))


def flat_pairs(hazard: Any, size: int) -> list[Any]:
    import numpy as np

    coefficients = [np.resize(hazard[name].to_numpy(), size) for name in ("k0", "k1", "k2")]
    return [*coefficients, np.full(size, 0.5), np.full(size, 0.4)]


def best_times(tasks: Mapping[str, Callable[[], object]], tidy: Callable[[], object] = lambda: None) -> list[float]:
    """Each task's best over four turns of three in a row: a virtual machine is slow to give memory that lay free."""
    seconds: dict[str, list[float]] = {name: [] for name in tasks}
    for _, name, _ in product(range(4), tasks, range(3)):
        start = time.perf_counter()
        result = tasks[name]()
        seconds[name].append(time.perf_counter() - start)
        del result
        tidy()
    for name, times in seconds.items():
        print(f"{name:44}{min(times):8.3f} s {min(times) / RATES * 1e9:6.2f} ns a rate")
    return [min(times) for times in seconds.values()]


def rates(folder: Path) -> bool:
    import numpy as np

    import quakefolio

    def touch_memory() -> Any:
        results = np.zeros(RATES + RATES // STATES)
        results[::512] = 1  # once in each page
        return results

    hazard, one_beta, own_betas = coefficient_grid(), typology_library(0), typology_library(0.01)
    pairs = flat_pairs(hazard, RATES // 4)
    few_sites = hazard.isel(site=slice(100))
    flat, shared, distinct, *_ = best_times(
        {
            f"mafe on {RATES:,} flat pairs": lambda: [quakefolio.mafe(*pairs) for _ in range(4)],
            "damage_rates, a dispersion per typology": lambda: quakefolio.damage_rates(hazard, one_beta),
            "damage_rates, a dispersion per state": lambda: quakefolio.damage_rates(hazard, own_betas),
            "  of which getting fresh memory": touch_memory,
            "  and reading the library, as on 100 sites": lambda: quakefolio.damage_rates(few_sites, own_betas),
        }
    )
    met = verdict("over mafe, a dispersion per typology", shared / flat, at_most=0.8)
    return met & verdict("over mafe, a dispersion per state", distinct / flat, at_most=0.8)


def coefficient_map(folder: Path) -> bool:
    import logging

    import quakefolio

    logging.getLogger("quakefolio").setLevel(logging.ERROR)
    hazard, library, output = coefficient_grid(), typology_library(0.01), folder / "out"
    pairs = flat_pairs(hazard, RATES // 4)

    def write_map() -> Any:
        return quakefolio.risk_map(hazard=hazard, models=library, max_maps=0, threads=2, output=output)

    def kernel() -> Any:
        with ThreadPoolExecutor(2) as pool:
            return list(pool.map(lambda _: quakefolio.mafe(*pairs), range(4)))

    size = write_map().summary["files"]["cube.nc"]
    megabyte = pairs[0][: 2**17].tobytes()

    def plain_write() -> None:
        output.mkdir(exist_ok=True)
        with (output / "plain").open("wb") as file:
            file.writelines([megabyte] * (size // len(megabyte)))

    tasks = {"risk_map": write_map, "mafe on two cores": kernel, f"a plain write of {size / 1e9:.2f} GB": plain_write}
    mapped, computed, written = best_times(tasks, lambda: shutil.rmtree(output, ignore_errors=True))
    return verdict("map over kernel and write", mapped / (computed + written), at_most=3)


def write_library_inputs(folder: Path) -> None:
    """Twenty hosts of different periods, and a skewed grid in the layout of Italy's code."""
    import numpy as np
    import pandas as pd

    periods = np.linspace(0.1, 2.0, TYPOLOGIES)
    hosts = pd.DataFrame({"typology": [f"T{t:.1f}" for t in periods], "im": [f"SA({t:.1f})" for t in periods]})
    drift = hosts.assign(edp="drift", unit="%", m=3.45 * periods, b=1.03)
    pfa = hosts.assign(edp="pfa", unit="g", m=2.18, b=1.01, m_upper=1.19, b_upper=0.61, s_lim=0.22)
    pd.concat([drift, pfa]).assign(beta=0.3).to_csv(folder / "demand.csv", index=False)

    row, column = np.divmod(np.arange(SITES), 100)
    grid = {"lon": 9 + 0.068 * column + 0.002 * row, "lat": 40 + 0.05 * row + 0.001 * column}
    for years in (30, 50, 72, 101, 140, 201, 475, 975, 2475):
        ag = (1.5 + np.sin(row / 17) * np.cos(column / 23)) * (years / 475) ** 0.4
        grid |= {f"T{years}ag": ag, f"T{years}F0": 2.5, f"T{years}Tc": 0.3}
    pd.DataFrame(grid).to_csv(folder / "grid.csv", index=False)


def components(folder: Path) -> bool:
    apart(write_library_inputs, folder)
    archive = subprocess.run(["git", "archive", BASELINE, "engine"], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder / BASELINE, filter="data")
    job = [*COMMAND, "--hazard", folder / "grid.csv", "--models", "builtin:fema-p58", "--models", folder / "demand.csv"]
    output = folder / "out"
    costs: dict[str, list[Cost]] = {BASELINE: [], "today": []}
    for _ in range(3):  # the first round also compiles
        for name, source in ((BASELINE, folder / BASELINE), ("today", ROOT)):
            costs[name].append(measure([*job, "-o", output], PYTHONPATH=str(source / "engine")))
            layers = json.loads((output / "summary.json").read_text(encoding="utf-8"))["layers"]
            pairs, pictures = sum(layer["sites"] for layer in layers), sum(len(layer["pictures"]) for layer in layers)
            print(f"{name}: {pairs:,} pairs, {pictures} pictures".ljust(44) + str(costs[name][-1]))
            shutil.rmtree(output)
    before, now = (best(rounds[1:]) for rounds in costs.values())
    met = verdict("times faster", before.seconds / now.seconds, at_least=3)
    return met & verdict("memory over that commit's", now.gigabytes / before.gigabytes, at_most=1)


def write_grid(path: Path, side: int) -> None:
    import numpy as np
    import rioxarray  # noqa: F401 (gives datasets their `rio`)
    import xarray as xr

    axes = {"y": np.linspace(47, 36, side), "x": np.linspace(7, 18, side)}
    y, x = (xr.DataArray(values, {name: values}) for name, values in axes.items())
    k0 = 1e-4 * np.exp(2 * np.sin(y) * np.cos(x))
    grid = xr.Dataset({"k0": k0, "k1": 2.5 + 0 * k0, "k2": 0.3 + 0 * k0}, attrs={"im": "SA(1.0)"}).astype("float32")
    if path.suffix == ".tif":
        grid.rio.write_crs(4326).rio.to_raster(path, tiled=True, compress="deflate")
    else:
        grid.rename(y="lat", x="lon").chunk(512).to_zarr(path, zarr_format=2)


def cells(folder: Path) -> bool:
    met = True
    for suffix in ("zarr", "tif"):
        costs = {}
        for name, side in CELLS.items():
            apart(write_grid, hazard := folder / f"{side}.{suffix}", side)
            job = ["--hazard", hazard, "--models", "builtin:nse-examples"]
            costs[name] = measure([*COMMAND, *job, "-o", folder / "out"])
            print(f"{f'{name} cells, {suffix}':44}{costs[name]}")
        growth = costs["10 million"].gigabytes / costs["1 million"].gigabytes
        met &= verdict("memory, 10 million over 1 million", growth, at_most=1.5)
    return met


def mean(folder: Path) -> bool:
    apart(write_grid, folder / "grid.zarr", CELLS["10 million"])
    cost = measure([sys.executable, "-c", MEAN, folder / "grid.zarr"])
    print(f"{'mean rates of 4 frames on 10 million cells':44}{cost}")
    return verdict("peak memory, GB", cost.gigabytes, at_most=1)


PARTS = {"rates": rates, "map": coefficient_map, "mean": mean, "cells": cells, "components": components}


def run(part: str) -> bool:
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        met = PARTS[part](Path(scratch))
    sys.stdout.flush()
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    met = True
    for part in parser.parse_args().parts:
        with ProcessPoolExecutor(1) as pool:  # a child's peak memory would count what an earlier part left here
            met &= pool.submit(run, part).result()
    sys.exit(not met)
