"""The kinds of compiled function, and where their machine code is cached."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from relocate.compiled.cache import KernelCache, KernelFiles
from relocate.compiled.link_only import LinkOnly
from relocate.files import cache_folder, source_digest

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives inf or NaN, as in NumPy, and never raises inside a loop over a whole partition.
# Sums may be reordered and fused, but infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "fastmath": {"reassoc", "contract", "arcp"},
}


def _for_compiled_callers(function: Function, *, allocates: bool, inlined: bool = False) -> Function:
    """Numba would compile a function again for each constant passed to it; this compiles it for the plain types."""
    dispatcher = numba.njit(
        no_cpython_wrapper=True, _nrt=allocates, forceinline=inlined, pipeline_class=LinkOnly, **_OPTIONS
    )(function)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template([numba.types.unliteral(arg) for arg in args], kws)
    return cast(Function, dispatcher)


def scalar(function: Function) -> Function:
    """For inner loops: allocates nothing, counts no references, and is always inlined. Passing a model to a function
    that is not inlined costs ten times as much as reading its tables."""
    return _for_compiled_callers(function, allocates=False, inlined=True)


def lean(function: Function) -> Function:
    """An `inner` function that makes and returns no array, and so need not count references to those it is given."""
    return _for_compiled_callers(function, allocates=False)


def inner(function: Function) -> Function:
    """For compiled callers only."""
    return _for_compiled_callers(function, allocates=True)


def kernel(function: Function) -> Function:
    """Called from Python, releases the interpreter lock, and is cached."""
    return _for_python(function, allocates=True)


def plain_kernel(function: Function) -> Function:
    """A kernel that makes and returns no array, and so counts no references, which threads would contend for."""
    return _for_python(function, allocates=False)


def _for_python(function: Function, *, allocates: bool) -> Function:
    """Numba notices a change to a kernel's own file but not to the files that it calls, so the cache folder is named
    by all of them."""
    package = function.__module__.split(".")[1]
    sources = source_digest("compiled", "geodesy", "robust", "catalog/phases", "traveltime", package)
    folder = cache_folder() / "kernels" / sources
    dispatcher = numba.njit(nogil=True, _nrt=allocates, **_OPTIONS)(function)
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher._cache = KernelCache(function)
    finally:
        numba.config.CACHE_DIR = before
    dispatcher._cache._cache_file = KernelFiles(folder, f"{function.__module__}.{function.__name__}")
    return cast(Function, dispatcher)


def in_python(function: Callable[..., float]) -> Callable[..., Array]:
    """A `scalar` function that calls no other compiled one, applied to arrays, slowly. It may start with options."""
    plain = cast(Any, function).py_func
    return lambda *arguments: np.vectorize(plain, excluded={0} if isinstance(arguments[0], tuple) else set())(
        *arguments
    )


def floats(values: Any) -> Array:
    """A fresh, writable, C-ordered float array: any other kind would make Numba compile a kernel again."""
    return np.array(values, dtype=np.float64, order="C")
