"""This module compiles the estimators in the background, while a command does its other work.

The solver takes as long as all the rest together, so each of the two gets a process. Whoever needs
a function before it is ready waits for it.
"""

import atexit
import multiprocessing
import os
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import import_module

import numpy as np

from analysis._jit import cache as code_cache
from analysis.array.geometry import PlacedArray, UniformLine
from analysis.dsp.observation import Observation
from analysis.estimators import BUILT_IN, built_in
from analysis.estimators.interface import Estimator
from analysis.estimators.pbce.projection import COUNTING
from analysis.estimators.slot import Slot

#: The module of the solver, as `Estimator.compiled_modules` names it.
SOLVER = "estimators.pbce.atomic_norm.newton"
# Collecting the compiler's garbage would take a tenth of the time.
_START = f"import gc, sys; gc.disable(); sys.path.insert(0, {str(code_cache.ROOT)!r}); "
_asked: set[str] = set()
_running: list["subprocess.Popen[bytes]"] = []


@cache
def warm_up(name: str, solver: str = "newton", on_a_panel: bool = False) -> None:
    """Load a built-in estimator's compiled code, so that no estimate is charged for that.

    on_a_panel: load the code that only a panel needs. It is not compiled ahead.
    """
    import_module("analysis._jit.decorators")
    for process in _running:  # A third compiler would only repeat what they have in common.
        process.wait()
    panel = PlacedArray.panel(2, 2) if on_a_panel else None
    block = Observation.whiten(9 * np.exp(1j * np.arange(8)).reshape(4, 2), 1.0, panel)
    slot = Slot(panel or UniformLine(4), (block,), solver=solver, true_phase_shifts=[0.1])
    estimator = built_in(name)
    estimator.run(replace(slot, tuning=estimator.tunings(slot)[0]))


def compile_the_rest(names: list[str]) -> None:
    """Compile all that those estimators call, but for the solver, which another process has."""
    solving = [name for name in names if SOLVER in built_in(name).compiled_modules]
    for name in names:
        if name not in solving:
            warm_up(name)
    if solving:
        from analysis.estimators.pbce.atomic_norm.vandermonde import decompose

        warm_up(next(name for name, one in BUILT_IN.items() if one.compiled_modules == COUNTING))
        decompose(np.ones((2, 2), dtype=complex), 0.0)


def _end(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    process.wait()


def _in_background(script: str) -> None:
    """Start a Python script in a silent process, which ends with this one."""
    script = f"import analysis.lifetime as life; life.end_with_parent({os.getpid()}); {script}"
    with suppress(OSError):  # Then it is compiled when it is first called.
        command, quiet = [sys.executable, "-P", "-c", _START + script], subprocess.DEVNULL
        _running.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))
        atexit.register(_end, _running[-1])


def compile_ahead(estimators: Iterable[Estimator], solver: str = "newton") -> None:
    """Start compiling what they need on a digital array, if no earlier run has, and return."""
    spared = _asked if solver == "newton" else _asked | {SOLVER}
    needs = {one.name: set(one.compiled_modules) - spared for one in estimators}
    new = set[str]().union(*needs.values())
    _asked.update(new)
    is_worker = multiprocessing.parent_process() is not None  # Its parent has seen to it.
    interpreted = os.environ.get("NUMBA_DISABLE_JIT", "") not in ("", "0")
    if not new or is_worker or interpreted:
        return
    if any(code_cache.folder(f"analysis.{module}") is None for module in new):
        return
    cold = {module for module in new if code_cache.is_cold(f"analysis.{module}")}
    if cold:
        code_cache.announce(True)
    if SOLVER in cold:
        _in_background("import analysis; analysis.solve_atomic_norm([[1], [1j]], 0.5)")
    if names := [name for name in needs if needs[name] & cold - {SOLVER}]:
        _in_background(f"from {__name__} import compile_the_rest; compile_the_rest({names})")
