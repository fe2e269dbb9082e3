"""Compiled code is kept outside the package, is made once, and is never stale."""

import os
import shutil
import subprocess
import sys

import pytest

import analysis
from analysis._jit import cache as code_cache
from analysis._jit.ahead import SOLVER, compile_the_rest, warm_up
from analysis.estimators import BUILT_IN, built_in

CALLER = """\
from analysis._jit.decorators import compiled
from analysis.callee import constant


@compiled
def answer(x):
    return x + constant()
"""
CALLEE = "from analysis._jit.decorators import inner\n\n\n@inner\ndef constant():\n    return {}\n"
SCRIPT = """\
import logging
logging.basicConfig(level=logging.INFO)
from numba.core import event
from analysis.caller import answer
with event.install_recorder("numba:run_pass") as passes:
    print(answer(0), bool(passes.buffer))
"""


def test_an_edit_in_another_file_is_compiled_once_and_is_announced(tmp_path):
    package = tmp_path / "analysis"
    package.mkdir()
    for name in ("code_cache", "compiled"):
        shutil.copy(code_cache.ROOT / "analysis" / f"{name}.py", package)
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run(count):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, "-B", "-c", SCRIPT]
        started = [
            subprocess.Popen(command, cwd=tmp_path, env=environment, **pipes) for _ in range(count)
        ]
        return sorted(process.communicate() for process in started)

    (package / "callee.py").write_text(CALLEE.format(1))
    waited, compiled = run(2)
    assert (waited[0], compiled[0]) == ("1 False\n", "1 True\n")
    assert "Compiling" in compiled[1]
    assert run(1) == [("1 False\n", "")]
    (package / "callee.py").write_text(CALLEE.format(2))
    assert run(1)[0][0] == "2 True\n"
    assert not list(package.rglob("*.nb?"))


def compiled_modules_called_by(work):
    called = set()

    def note(frame, event, argument):
        if event == "call" and frame.f_code.co_qualname == "compiled.<locals>.call":
            called.add(frame.f_locals["module"])

    sys.setprofile(note)
    try:
        work()
    finally:
        sys.setprofile(None)
    return called


@pytest.mark.parametrize("name", analysis.ESTIMATORS)
def test_an_estimator_names_the_compiled_code_that_its_warm_up_loads(name):
    warm_up(name)
    called = compiled_modules_called_by(lambda: warm_up.__wrapped__(name))
    assert called == {f"analysis.{module}" for module in built_in(name)._compiled}


def test_the_second_compiler_calls_all_but_the_solver():
    warm_up.cache_clear()
    needed = {f"analysis.{module}" for one in BUILT_IN.values() for module in one._compiled}
    called = compiled_modules_called_by(lambda: compile_the_rest(list(analysis.ESTIMATORS)))
    assert called == needed - {f"analysis.{SOLVER}"}
