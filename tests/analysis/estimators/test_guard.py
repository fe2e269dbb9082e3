"""What a user's estimator returns is passed, doubted or refused."""

import numpy as np
import pytest

from analysis import AnalysisError, Estimator, Slot
from analysis.array.geometry import UniformLine
from analysis.dsp.observation import Observation
from analysis.estimators.guard import guarded_tunings
from analysis.hybrid.dwells import Dwells
from analysis.numerics import complex_normal, sample_covariance

EYE = np.eye(8)


@pytest.fixture
def slot(rng):
    snapshots = 30 * complex_normal(rng, 8, 1) * complex_normal(rng, 3) + complex_normal(rng, 8, 3)
    snapshots[2] = 0
    return Slot(UniformLine(8), (Observation.whiten(snapshots, 1.0),) * 2)


def answer(change, slot):
    def method(given):
        return [change(sample_covariance(one)) for one in given.snapshots]

    return Estimator("mine", "", method).run(slot)[0]


@pytest.mark.parametrize(
    ("change", "doubt"),
    [
        (lambda sample: sample, ""),
        (lambda sample: sample.astype(np.complex64), ""),
        (lambda sample: EYE.astype(int), ""),
        (lambda sample: sample - EYE, "indefinite"),
        (lambda sample: 1e-9 * sample, "scale"),
        (lambda sample: 1e6 * sample, "scale"),
    ],
)
def test_what_can_be_scored_is_doubted_only_with_cause(slot, change, doubt):
    found = answer(change, slot).doubt
    assert doubt in found if doubt else not found


@pytest.mark.parametrize(
    ("factor", "message"),
    [(0, "zeros"), (1e-300, "absurd"), (1e-320, "absurd"), (1e300, "absurd"), (-1, "its sign")],
)
def test_what_cannot_be_scored_is_refused(slot, factor, message):
    with pytest.raises(AnalysisError, match=f"mine returned .*{message}"):
        answer(lambda sample: factor * (sample + EYE), slot)


@pytest.mark.parametrize(
    ("level", "doubt"), [(0, ""), (-0.9, ""), (-3, "indefinite"), (1e6, "scale"), (1e-99, "scale")]
)
def test_interference_from_dwells_is_judged_against_their_noise(rng, level, doubt):
    noise = 1e-7
    dwells = Dwells.whiten(
        noise**0.5 * complex_normal(rng, 4, 2, 16),
        EYE.reshape(4, 2, 8).swapaxes(1, 2).astype(complex),
        noise * np.tile(np.eye(2), (4, 1, 1)),
    )
    own = Estimator("mine", "", on_dwells=lambda slot: [level * noise * EYE])
    found = own.run(Slot(UniformLine(8), dwells=dwells))[0].doubt
    assert doubt in found if doubt else not found


class Tensor:
    """Like PyTorch's, it is no array while it is on a tape or is a conjugated view."""

    def __init__(self, values, taped=True, lazy=True):
        self.values, self.taped, self.lazy = values, taped, lazy

    def detach(self):
        return Tensor(self.values, False, self.lazy)

    def resolve_conj(self):
        return Tensor(self.values, self.taped, False)

    def __iter__(self):
        return (Tensor(one, self.taped, self.lazy) for one in self.values)

    def __array__(self, dtype=None, copy=None):
        if self.taped or self.lazy:
            raise RuntimeError("Can't call numpy()")
        return self.values


@pytest.mark.parametrize("form", [lambda tensor: tensor, list])
def test_tensors_are_taken_whole_or_in_a_list(slot, form):
    wanted = np.array([sample_covariance(one) + EYE for one in slot.snapshots], np.complex64)
    found = Estimator("mine", "", lambda slot: form(Tensor(wanted))).run(slot)
    assert np.array_equal([one.covariance for one in found], wanted)


@pytest.mark.parametrize(
    ("tunings", "message"),
    [(lambda _: 1 / 0, "raised Zero"), (lambda _: None, "gave no"), (lambda _: [], "gave no")],
)
def test_tunings_that_fail_are_named(slot, tunings, message):
    with pytest.raises(AnalysisError, match=f"estimator mine {message}"):
        guarded_tunings("mine", tunings, slot)
