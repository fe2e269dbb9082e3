"""Every built-in estimator keeps this contract. A new one is covered as soon as it is listed."""

import pickle
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from analysis import AnalysisError, Slot
from analysis.array.geometry import PlacedArray, UniformLine
from analysis.array.response_table import unit_vectors
from analysis.dsp.observation import Observation
from analysis.estimators import BUILT_IN, check_suit
from analysis.hybrid.dwells import Dwells
from analysis.numerics import adjoint, complex_normal

ELEMENTS, BLOCKS, DWELLS, CHAINS, DEAD = 6, 3, 8, 2, 2
ANGLES_DEG = [-25.0, 40.0]
LINE = UniformLine(ELEMENTS)
ARRAYS = {
    "line": LINE,
    "grid": PlacedArray.of([(x / 2, y / 2) for x in range(3) for y in range(2)]),
    "two polarizations": PlacedArray.panel(3, 1, 2),
    "scattered": PlacedArray.of(np.random.default_rng(0).uniform(0, 2, (ELEMENTS, 2))),
}
CASES = {
    "usual": {},
    "one snapshot": {"count": 1},
    "more snapshots than elements": {"count": 20},
    "a dead element": {"dead": True},
    "silence": {"level": 0.0},
}
WAYS = [
    pytest.param(one, hybrid, id=f"{name} on {'dwells' if hybrid else 'blocks'}")
    for name, one in BUILT_IN.items()
    for hybrid in (False, True)
    if one.obstacle(LINE, hybrid) is None and not one.sweeps  # A sweep estimates no covariance.
]
each_way = pytest.mark.parametrize(("estimator", "hybrid"), WAYS)
each_estimator = pytest.mark.parametrize("estimator", BUILT_IN.values(), ids=BUILT_IN)


def slot_of(hybrid, array=LINE, count=4, dead=False, level=1.0):
    """Return two interferers in unit noise, as that array sees them. It is the same every time."""
    rng, frames = np.random.default_rng(1), DWELLS if hybrid else BLOCKS
    waves = 5 * array.steering(ANGLES_DEG) @ complex_normal(rng, frames, 2, count)
    snapshots = level * (waves + complex_normal(rng, frames, ELEMENTS, count))
    live = (np.arange(ELEMENTS) != DEAD) | (not dead)
    truth = (array.grid or LINE.grid).phase_shifts(unit_vectors(ANGLES_DEG))
    if hybrid:
        weights = live[:, None] * np.exp(2j * np.pi * rng.random((DWELLS, ELEMENTS, CHAINS)))
        dwells = Dwells.whiten(adjoint(weights) @ snapshots, weights, adjoint(weights) @ weights)
        return Slot(array, dwells=dwells, true_phase_shifts=truth)
    noise, placed = np.where(live, 1.0, np.inf), None if array is LINE else array
    blocks = tuple(Observation.whiten(one, noise, placed) for one in snapshots)
    return Slot(array, blocks, true_phase_shifts=truth)


def covariances(estimator, slot):
    """Return (tunings, blocks, elements, elements), after checking the rest of each answer."""
    answers = [estimator.run(replace(slot, tuning=one)) for one in estimator.tunings(slot)]
    for shifts in (one.phase_shifts for each in answers for one in each):
        axes = len(slot.array.grid.shape) if len(shifts) and slot.array.grid else 1
        assert shifts.shape[1:] == ((2,) if axes == 2 else ())
        assert ((shifts >= -0.5) & (shifts < 0.5)).all()
    return np.array([[one.covariance for one in each] for each in answers])


def assert_sound(found, hybrid):
    assert found.shape[1:] == (1 if hybrid else BLOCKS, ELEMENTS, ELEMENTS)
    assert np.isfinite(found).all()
    rounding = 1e-10 * max(abs(found).max(), 1)
    np.testing.assert_allclose(found, adjoint(found), rtol=0, atol=rounding)
    assert np.linalg.eigvalsh(found).min() > -rounding


def inputs(slot):
    blocks = [
        (one.snapshots, one.covariance, one.element_gains, one.noise_rms) for one in slot.blocks
    ]
    dwells = slot.dwells and (slot.dwells.beams, slot.dwells.covariances)
    return deepcopy([blocks, dwells, slot.true_phase_shifts])


@each_way
def test_it_gives_a_covariance_for_each_block_and_leaves_its_inputs_alone(estimator, hybrid):
    for name, keys in CASES.items():
        print(name)  # pytest shows it if that case fails.
        slot = slot_of(hybrid, **keys)
        before = inputs(slot)
        assert_sound(covariances(estimator, slot), hybrid)
        np.testing.assert_equal(inputs(slot), before)


@each_way
def test_it_gives_the_same_answer_again_whatever_it_saw_between(estimator, hybrid):
    first = covariances(estimator, slot_of(hybrid))
    assert not np.allclose(covariances(estimator, slot_of(hybrid, level=3.0)), first)
    np.testing.assert_allclose(covariances(estimator, slot_of(hybrid)), first, rtol=0, atol=1e-9)


@each_way
def test_it_reads_the_truth_only_if_it_says_so(estimator, hybrid):
    """The method is called directly, since `run` would hide the truth from it."""
    method, answers = estimator.on_dwells if hybrid else estimator.on_blocks, []
    for truth in ([0.1], [-0.4, 0.3]):
        slot = replace(slot_of(hybrid), true_phase_shifts=truth)
        first = method(replace(slot, tuning=estimator.tunings(slot)[0]))[0]
        answers.append(getattr(first, "covariance", first))
    assert np.allclose(*answers) != estimator.needs_truth


@each_way
def test_it_uses_its_memory_only_if_it_says_so(estimator, hybrid):
    memory = {}
    for level in (1.0, 2.0):
        slot = replace(slot_of(hybrid, level=level), forgetting=0.5, memory=memory)
        assert_sound(covariances(estimator, slot), hybrid)
    assert estimator.remembers or not memory


@each_estimator
def test_it_works_on_an_array_or_names_the_obstacle(estimator):
    for shape, array in ARRAYS.items():
        for hybrid, method in ((False, estimator.on_blocks), (True, estimator.on_dwells)):
            unfit = estimator.needs_line and shape != "line"
            unfit |= estimator.needs_grid and shape == "scattered"
            unfit |= estimator.needs_full_grid and not array.grid
            if method is None or unfit:
                with pytest.raises(AnalysisError, match=f"^{estimator.name} "):
                    check_suit([estimator], array, hybrid)
            else:
                check_suit([estimator], array, hybrid)
                assert_sound(covariances(estimator, slot_of(hybrid, array)), hybrid)


@each_estimator
def test_it_describes_itself_and_can_be_sent_to_a_worker(estimator):
    assert estimator.description.endswith(".")
    assert estimator.on_blocks or estimator.on_dwells
    assert estimator.on_dwells or estimator.why_not
    assert pickle.loads(pickle.dumps(estimator)) is estimator
