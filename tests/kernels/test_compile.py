"""Caching, vectorisation, and the same results without the JIT."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_features

from quakefolio.cli.terminal import reporting
from quakefolio.hazard import spectra
from quakefolio.hazard.curves import Tabulated
from quakefolio.hazard.lookup import SiteLookup
from quakefolio.kernels import coefficients, compile, tabulated
from quakefolio.kernels.grouping import sum_by_group
from quakefolio.kernels.text import hash_texts
from quakefolio.models.curves import Piecewise
from quakefolio.risk.closed_form import mafe
from quakefolio.risk.integrals import Integrator

pytestmark = pytest.mark.skipif(not compile.JIT, reason="needs the JIT")


@pytest.fixture
def install(tmp_path):
    """A package with our decorator and a kernel that inlines from another file. Returns its (value, cache hits)."""
    package = tmp_path / "package"
    package.mkdir()
    shutil.copy(compile.__file__, package)
    (package / "part.py").write_text("from .compile import inline\n@inline\ndef part(): return 1\n")
    (package / "whole.py").write_text(
        "from .compile import kernel\nfrom .part import part\n@kernel\ndef f(): return part()\n"
    )
    (tmp_path / "tmp").mkdir()
    places = {"HOME": "home", "XDG_CACHE_HOME": "home/.cache", "TMPDIR": "tmp"}
    env = os.environ | {name: str(tmp_path / place) for name, place in places.items()} | {"NUMBA_CACHE_DIR": ""}

    def run():
        code = "from package.whole import f; print(f(), sum(f.stats.cache_hits.values()))"
        output = subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, env=env)
        return tuple(map(int, output.split()))

    return run


def test_the_cache_needs_no_writable_install_or_home_and_is_never_stale(install, tmp_path):
    for blocked in "package/__pycache__", "home":
        (tmp_path / blocked).touch()  # a file in the way stops even root
    assert [install(), install()] == [(1, 0), (1, 1)]
    part = tmp_path / "package/part.py"
    part.write_text(part.read_text().replace("return 1", "return 2"))
    assert install() == (2, 0)


def double(x):
    return 2 * x


def test_a_damaged_or_unwritable_cache_only_costs_a_compilation(monkeypatch, tmp_path):
    monkeypatch.setattr(compile, "_cache_folder", lambda module: tmp_path)
    assert compile.kernel(double)(1) == 2
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"damaged")
    assert compile.kernel(double)(2) == 4
    index.unlink()
    index.mkdir()
    assert compile.kernel(double)(3) == 6


def test_kernels_run_with_nowhere_to_cache(monkeypatch):
    monkeypatch.setattr(compile, "_places", list)
    monkeypatch.setattr(compile, "_cache_folder", compile._cache_folder.__wrapped__)
    assert compile.kernel(lambda x: 1 / x)(0.0) == np.inf


@pytest.mark.parametrize("missing", ["numba.core.caching.Cache._load_overload", "numba.core.runtime.rtsys"])
def test_numbas_public_cache_takes_over_when_its_internals_differ(missing, monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(double, "__qualname__", "double")
    with monkeypatch.context() as changed:
        changed.setattr(compile, "_cache_class", compile._cache_class.__wrapped__)
        changed.delattr(missing)
        doubled = compile.kernel(double)
    assert doubled(2) == 4
    (index,) = tmp_path.rglob("*.nbi")
    assert compile._digest(Path(__file__)) in index.name  # so that it is never stale


def test_the_command_says_once_that_it_is_compiling(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(compile, "_cache_folder", lambda module: tmp_path)
    for expected in 1, 0:
        compile._announce.cache_clear()
        with reporting():
            assert compile.kernel(double)(1) == compile.kernel(double)(1.0)
        assert capfd.readouterr().err.count("Compiling") == expected


def test_small_work_in_python_gives_the_bits_of_the_compiled_kernels(monkeypatch):
    def results():
        random = np.random.default_rng(0)
        rate = -np.sort(-random.lognormal(-6, 2, (20, 7)))
        rate[::3, :2], rate[::4, -2:] = np.inf, 0
        years = np.array([30.0, 475, 2475])
        code = {"ag": np.sort(random.uniform(0, 0.4, (20, 3))), "return_period": years}
        code |= {"F0": random.uniform(2, 3, (20, 3)), "Tc": random.uniform(0.2, 0.5, (20, 3))}
        sites = np.arange(20)
        intensity = spectra.code_intensities(code, sites, sites % 5, sites % 4, 0.2, 0.2 + sites % 3)
        curves = [spectra.tabulated({"level": np.geomspace(0.01, 2, 7), "rate": rate}, True)]
        curves.append(spectra.tabulated({"intensity": intensity, "return_period": years}))
        curves.append(spectra.blended(curves, sites, np.array([[0.3, 0.7]]), True))
        lon, lat = random.uniform(-90, 90, (2, 50))
        arrays = [*SiteLookup(lon[:20], lat[:20]).find(2 * lon, lat, 3000), spectra.intensity_at(curves[0], 1e-3)]
        arrays += [Integrator(curves[0]).rate(Piecewise("PGA", years / 1000, rate[1, :3]), sites).rate]
        arrays += [hash_texts(np.array([0, 3, 20]), sites.astype(np.uint8)), sum_by_group(sites % 3, lon[:20], 4)]
        return [array.tobytes() for array in (*arrays, *(part for curve in curves for part in curve.arrays))]

    monkeypatch.setattr(compile, "PYTHON_STEPS", np.inf)
    interpreted = results()
    monkeypatch.setattr(compile, "PYTHON_STEPS", -1)
    assert results() == interpreted


def test_other_kinds_of_array_are_not_compiled_again():
    for median in 0.3, np.ones(5), np.ones(10)[::2], np.ones((3, 4), np.float32).T, compile.frozen([1, 2]):
        mafe(1e-4, 2, 0, median, 0.3)
    assert len(coefficients.unchecked_second_order.signatures) == 1


@pytest.mark.skipif(platform.machine() != "x86_64" or not get_host_cpu_features().get("fma"), reason="reads AVX code")
def test_the_hot_loops_vectorise():
    array, integers = np.ones(1), np.zeros(1, np.int64)
    for function, arguments in (
        (coefficients.unchecked_second_order, [array] * 6),
        (coefficients.add_branch, [*[array] * 5, 0.0, 1.0, array]),
        (
            tabulated.lognormal,
            [*Tabulated.empty(1, 1).arrays, integers[:0], *[array] * 9, integers[None], array, array],
        ),
    ):
        fresh = numba.njit(error_model="numpy")(function.py_func)  # cached code cannot be inspected
        fresh(*arguments)
        code = fresh.inspect_asm(fresh.signatures[0])
        assert "vdivpd" in code, function
        assert "vfmadd213pd" in code, function


def test_the_numerical_tests_pass_without_the_jit():
    tests = Path(__file__).parents[1]
    files = [tests / "kernels/test_special.py", tests / "risk/test_integrals.py", tests / "risk/test_arrays.py"]
    slow = "not (identical or copies_nothing or published_form or out_of_range)"
    command = [sys.executable, "-m", "pytest", "-qx", "-p", "no:cacheprovider", "-k", slow, *files]
    result = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
