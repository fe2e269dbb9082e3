"""Lost samples are found in a loop that another radio sends."""

import numpy as np
import pytest

from analysis.dsp.delay import shift_frequency
from analysis.numerics import complex_normal
from testbed.acquisition.lost_samples import follows
from testbed.waveforms.reference import reference_sequence


@pytest.mark.parametrize("offset", [0.016, -0.038, 0.12])
def test_lost_samples_are_seen_between_radios_whose_oscillators_are_far_apart(rng, offset):
    loop = reference_sequence()
    whole = shift_frequency(np.resize(loop, (1, 9000)), offset)
    whole = whole / whole.std() + 0.1 * complex_normal(rng, *whole.shape)
    assert follows(whole, loop) is True
    assert follows(np.delete(whole, range(4000, 4300), axis=1), loop) is False
