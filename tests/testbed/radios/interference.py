"""These checks say what the interferer must do on any back end."""

import numpy as np
import pytest

from analysis.numerics import decibels, power
from testbed.radios.plan import capture_signals
from testbed.radios.rig import Rig

QUIET_SCENE = {
    "emulator__scene__interferers": 0,
    "emulator__scene__bearings_deg": None,
    "emulator__user__snr_db": -30,
    "emulator__front_end__gain_error_db": 0,
    "emulator__front_end__delay_error_samples": 0,
    "reference__angle_deg": 20,
}


def covariances(config):
    """Return the covariances while the user is on, in a check, and with everything off."""
    with Rig(config, capture_signals(config)) as rig:
        found = []
        for signal in (config.link, config.reference, None):
            rig.send(signal)
            found.append(np.cov(rig.receive(16384).samples))
        rig.send(config.link)  # Closing must turn it off.
    return found


def check_interferer(config, angle_deg):
    """Check the gain and the angle of the interferer, and return its dB over the noise."""
    gain_db = config.interferer.transmit_gain_db
    on, check, off = covariances(config)
    lower, lower_check, _ = covariances(
        config.changed({"interferer.transmit_gain_db": gain_db - 10})
    )
    assert decibels(np.trace(on - off).real / np.trace(lower - off).real) == pytest.approx(
        10, abs=0.3
    )
    assert np.trace(check).real == pytest.approx(np.trace(lower_check).real, rel=0.02)
    # Against the reference, the front end's phases cancel. The spacing is half a wavelength.
    phase = np.pi * (np.sin(np.radians(angle_deg)) - np.sin(np.radians(config.reference.angle_deg)))
    assert np.angle(on[0, 1] / check[0, 1]) == pytest.approx(phase, abs=0.05)
    return decibels(np.trace(on - off).real / np.trace(off).real)


def power_per_subcarrier(loop, user):
    whole = loop[: len(loop) // user.fft_size * user.fft_size].reshape(-1, user.fft_size)
    bins = np.rint(user.block_frequencies.ravel() * user.fft_size).astype(int)
    return power(np.fft.fft(whole, norm="ortho")[:, bins]).mean()
