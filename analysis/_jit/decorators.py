"""Two decorators mark compiled code: `compiled` and `compiled_helper`."""

import pickle
from collections.abc import Callable
from functools import wraps
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.serialize import dumps

from analysis._jit import cache as code_cache

#: NUMBA_DISABLE_JIT=1 is set, so Python runs the same source itself.
INTERPRETED = bool(numba.config.DISABLE_JIT)

Function = TypeVar("Function", bound=Callable[..., Any])
# Free to reorder sums, so that loops use vector instructions; NaN and infinity keep their meaning.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "fastmath": {"reassoc", "contract", "nsz"},
}


class _CheckedCache:
    """A _CheckedCache stands in for numba's cache of one function, which trusts any file it finds.

    numba's dispatcher calls the two methods. `_reduce` and `_rebuild` are how numba's own cache
    turns a result into bytes and back; it has no public way.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._function = function.__module__, function.__name__
        # The folder is named now, while the source on disk is the one that was imported.
        self.cache_path = code_cache.folder(self._module)

    def _name(self, signature: Any, codegen: Any) -> str:
        """Return a file name for these argument types on this processor."""
        key = str(signature), codegen.magic_tuple(), numba.config.BOUNDSCHECK
        return f"{self._function}-{code_cache.fingerprint(*key)}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        stored = code_cache.read(self._module, self._name(signature, context.codegen()))
        if stored is None:
            code_cache.announce(self.cache_path is not None)
            return None
        return CompileResult._rebuild(context, *pickle.loads(stored))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # Addresses mean nothing in another process.
            name = self._name(signature, result.codegen)
            code_cache.write(self._module, name, dumps(result._reduce()))


def _interpreted(function: Function) -> Function:
    """Return the function with floating-point warnings off, as they are in compiled code."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return cast(Function, call)


def compiled(function: Function) -> Function:
    """Mark a function that Python calls. It is compiled at its first call, and kept on disk."""
    if INTERPRETED:
        return _interpreted(function)
    dispatcher, module = numba.njit(**_OPTIONS)(function), function.__module__
    dispatcher._cache = _CheckedCache(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if dispatcher.overloads:
            return dispatcher(*arguments)
        if code_cache.is_cold(module, function.__name__):  # Say so before waiting for the lock.
            code_cache.announce(code_cache.folder(module) is not None)
        with code_cache.one_at_a_time(module):
            return dispatcher(*arguments)

    return cast(Function, call)


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    """An _Unfinished library holds code that is optimized and emitted only as part of its caller.

    numba would do both for every function, and again at each level of calls above it. If a later
    numba renames these methods, compiling takes longer, and nothing else changes.
    """

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _HelperCompiler(Compiler):  # type: ignore[misc]
    """A _HelperCompiler compiles a function into an `_Unfinished` library."""

    def compile_extra(self, function: Function) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def compiled_helper(function: Function) -> Function:
    """Mark a function that only compiled code calls. It is compiled and stored with its caller."""
    if INTERPRETED:
        return function
    decorate = numba.njit(pipeline_class=_HelperCompiler, no_cpython_wrapper=True, **_OPTIONS)
    return cast(Function, decorate(function))
