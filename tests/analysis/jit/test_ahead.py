"""Each estimator names the compiled code that it calls, and the paper's baselines call none."""

import sys

import pytest

import analysis
from analysis.compile_ahead import SOLVER, compile_the_rest, warm_up
from analysis.estimators import BUILT_IN, built_in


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
    assert called == {f"analysis.{module}" for module in built_in(name).compiled_modules}


def test_the_second_compiler_calls_all_but_the_solver():
    warm_up.cache_clear()
    needed = {f"analysis.{module}" for one in BUILT_IN.values() for module in one.compiled_modules}
    called = compiled_modules_called_by(lambda: compile_the_rest(list(analysis.ESTIMATORS)))
    assert called == needed - {f"analysis.{SOLVER}"}


def test_no_baseline_needs_the_compiler_and_nor_does_the_pbce_formula():
    plain = [name for name, one in BUILT_IN.items() if one.is_baseline and one.on_blocks]
    plain.append("pbce-id")
    assert not compiled_modules_called_by(lambda: [warm_up.__wrapped__(name) for name in plain])


def test_the_warm_up_of_a_panel_loads_its_fit_of_waves():
    called = compiled_modules_called_by(lambda: warm_up.__wrapped__("auto", on_a_panel=True))
    assert "analysis.estimators.pbce.grid_step" in called
