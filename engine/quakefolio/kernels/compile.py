"""How kernels are compiled and cached.

There is no fastmath: it would let a loop's SIMD body and its scalar remainder round differently, and a result
would then depend on its position in the array.
"""

import hashlib
import logging
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import ArrayLike, DTypeLike

Function = TypeVar("Function", bound=Callable[..., Any])
_SETTINGS: Any = numba.config
JIT = not _SETTINGS.DISABLE_JIT
PYTHON_STEPS = 20_000
"""Steps of an inner loop that Python takes in about the time that loading a cached kernel does."""
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_HERE = Path(__file__).parent
_KERNEL_MODULES = [*_HERE.glob("*.py"), *_HERE.glob("*/*.py")]


def kernel(function: Function) -> Function:
    """Compile on first use: serial, cached, without the GIL, and dividing by zero as NumPy does."""
    if not JIT:
        return np.errstate(all="ignore")(function)
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    module = Path(function.__code__.co_filename)
    try:
        if folder := _cache_folder(module):
            _keep_in(folder, compiled, function)
    except Exception:  # numba's internals are not those that `_keep_in` was written for
        return _publicly_cached(function, module)
    return cast(Function, compiled)


def kernel_when_large(steps: Callable[..., int]) -> Callable[[Function], Function]:
    """A kernel that runs as plain Python until it has been asked for enough work to be worth compiling.

    `steps` takes the kernel's arguments, and gives the turns of its inner loop. Both ways must give the same bits, so
    the kernel may not use `fma`, nor NumPy's own exp and log.
    """

    def decorate(function: Function) -> Function:
        compiled, interpreted = kernel(function), np.errstate(all="ignore")(function)
        asked = 0

        @wraps(function)
        def choose(*arguments: Any) -> Any:
            nonlocal asked
            asked += steps(*arguments)
            return (compiled if asked > PYTHON_STEPS else interpreted)(*arguments)

        return cast(Function, choose)

    return decorate


def inline(function: Function) -> Function:
    """A part of kernels that allocates nothing. A loop can only vectorise if all that it calls is inlined."""
    return register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function)


def frozen(values: ArrayLike, dtype: DTypeLike = np.float64) -> np.ndarray:
    """A contiguous, read-only view or copy. Numba would compile a kernel again for each other kind of array."""
    view = np.ascontiguousarray(values, dtype).view()
    view.setflags(write=False)
    return view


def _publicly_cached(function: Function, module: Path) -> Function:
    """The kernel with numba's `cache=True`, or with no cache if that has nowhere to write."""
    with suppress(OSError, RuntimeError):
        function.__qualname__ += f"_{_digest(module)}"  # numba names the cache's files after it
        return cast(Function, numba.njit(nogil=True, cache=True, **_OPTIONS)(function))
    return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def _keep_in(folder: Path, compiled: Any, function: Callable[..., Any]) -> None:
    """Give a kernel our variant of numba's cache. This and `_cache_class` hold all that is private to numba."""
    if not hasattr(compiled._cache, "load_overload"):
        raise AttributeError("numba keeps its cache elsewhere")
    chosen = _SETTINGS.CACHE_DIR
    _SETTINGS.CACHE_DIR = str(folder)
    try:
        compiled._cache = _cache_class()(function)
    finally:
        _SETTINGS.CACHE_DIR = chosen


@cache
def _cache_class() -> type:
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys

    load_quickly, start_runtime = FunctionCache._load_overload, rtsys.initialize

    class KernelCache(FunctionCache):
        """A cache in which a damaged entry or a full disk only costs a compilation."""

        def load_overload(self, sig: Any, target_context: Any) -> Any:
            with suppress(Exception):
                # Numba would first import its whole compiler, for half a second. Compiled code needs only the runtime.
                start_runtime(target_context)
                if loaded := load_quickly(self, sig, target_context):
                    return loaded
            try:
                if loaded := super().load_overload(sig, target_context):
                    return loaded
            except Exception:  # unpickling a damaged file can raise anything
                with suppress(OSError):
                    self.flush()
            _announce()
            return None

        def save_overload(self, sig: Any, data: Any) -> None:
            with suppress(OSError):
                super().save_overload(sig, data)

    return KernelCache


@cache
def _announce() -> None:
    logging.getLogger("quakefolio").info("Compiling for this machine. That takes a few seconds, and is done only once.")


def _digest(module: Path) -> str:
    """A name for the source that a module's kernels are made of.

    Numba checks only a kernel's own file, and would miss a change to a function inlined from another.
    """
    return hashlib.sha256(b"".join(path.read_bytes() for path in _with_imports(module))).hexdigest()[:16]


@cache
def _cache_folder(module: Path) -> Path | None:
    """The folder for a module's kernels, in the first place that can be written."""
    with suppress(OSError):
        name = f"kernels-{_digest(module)}"
        for place in _places():
            with suppress(OSError):
                (place / name).mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=place / name).close()
                return place / name
    return None


def _with_imports(module: Path) -> list[Path]:
    """A module, this one, and the modules of kernels that they import, directly or not."""
    sources = {module, Path(__file__)}
    waiting = [module]
    while waiting:
        imported = _imported_kernels(waiting.pop()) - sources
        sources |= imported
        waiting += imported
    return sorted(sources)


@cache
def _imported_kernels(module: Path) -> frozenset[Path]:
    imports = re.findall(r"^from [\w.]+ import (?:\([^)]*\)|.*)", module.read_text("utf-8"), re.MULTILINE)
    words = set(re.findall(r"\w+", " ".join(imports)))
    return frozenset(path for path in _KERNEL_MODULES if path.stem in words)


def _places() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _HERE / "__pycache__"
    with suppress(RuntimeError):  # no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "quakefolio"
    if hasattr(os, "getuid"):
        private = Path(tempfile.gettempdir()) / f"quakefolio-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:  # the cache is code: nobody else may write it
            yield private
