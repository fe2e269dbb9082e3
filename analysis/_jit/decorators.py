"""The two decorators of compiled code. `analysis._jit.kernels` has the linear algebra for it."""

from collections.abc import Callable
from functools import wraps
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from analysis._jit import cache as code_cache

Function = TypeVar("Function", bound=Callable[..., Any])
# Free to reorder sums, so that loops use vector instructions; NaN and infinity keep their meaning.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "fastmath": {"reassoc", "contract", "nsz"},
}


def _dispatcher(function: Function) -> Any:
    place, usual = code_cache.folder(function.__module__), numba.config.CACHE_DIR
    if place is None:
        return numba.njit(**_OPTIONS)(function)
    numba.config.CACHE_DIR = str(place)  # It is read only while the function is decorated.
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = usual


def compiled(function: Function) -> Function:
    """For a function that Python calls. It is compiled at its first call, and kept on disk."""
    dispatcher, module = _dispatcher(function), function.__module__

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if dispatcher.overloads:
            return dispatcher(*arguments)
        if code_cache.is_cold(module, function.__name__):
            code_cache.announce()
        with code_cache.one_at_a_time(module):
            return dispatcher(*arguments)

    return cast(Function, call)


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    """Code that is optimized and emitted only as part of its caller.

    numba would do both for every function, and again at each level of calls above it. If a later
    numba renames these methods, compiling takes longer, and nothing else changes.
    """

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _InnerCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Function) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def inner(function: Function) -> Function:
    """For a function that only compiled code calls: it is compiled and stored with its caller."""
    decorate = numba.njit(pipeline_class=_InnerCompiler, no_cpython_wrapper=True, **_OPTIONS)
    return cast(Function, decorate(function))
