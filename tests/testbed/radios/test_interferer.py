"""Our own interferer has its level, in its loop and on the emulator."""

import numpy as np
import pytest

import testbed
from testbed.waveforms.lookup import sent_waveform
from tests.support import preset
from tests.testbed.radios.interference import QUIET_SCENE, check_interferer, power_per_subcarrier


@pytest.mark.parametrize("name", ["emulator", "nr"])
@pytest.mark.parametrize("signal", ["noise", "tone", "cell"])
def test_the_loop_has_the_users_level_and_not_its_period(tmp_path, name, signal):
    config = preset(name, interferer__signal=signal)
    testbed.write_waveform(config, tmp_path / "loop", signal="interferer")
    loop, user = np.fromfile(tmp_path / "loop", "<c8"), sent_waveform(config)
    assert power_per_subcarrier(loop, user) == pytest.approx(0.2**2, rel=0.1)
    assert len(loop) % user.loop_samples == 0
    assert abs(loop.view("<f4")).max() < 1
    assert not np.allclose(loop, np.roll(loop, user.loop_samples), atol=1e-3)


def test_on_the_emulator_the_gain_is_the_rot():
    keys = {"interferer__transmit_gain_db": 20, "interferer__angle_deg": -10, "array__elements": 8}
    level_db = check_interferer(preset("emulator", **QUIET_SCENE | keys), -10)
    assert level_db == pytest.approx(20 + 10 * np.log10(0.9), abs=0.7)
