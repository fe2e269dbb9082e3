"""A weak reference is told in decibels, with advice that can be followed."""

import re

import pytest

import testbed
from testbed.acquisition.reference_level import advice
from tests.support import preset, quick_rig


@pytest.mark.parametrize("name", ["emulator", "hybrid"])
def test_a_weak_reference_is_told_in_decibels(tmp_path, name):
    def told(snr_db):
        config = preset(name, emulator__reference__snr_db=snr_db, reference__samples=4096)
        return " ".join(testbed.calibrate(config, tmp_path / f"{snr_db}.h5").warnings)

    assert "too weak" not in told(20)
    assert re.search("is 1[123] dB too weak", told(8))


@pytest.mark.parametrize(("snr_db", "words"), [(-25, r"about 4[456] dB"), (-70, "at least 25 dB")])
def test_a_reference_under_the_noise_is_told_too(tmp_path, snr_db, words):
    with pytest.raises(testbed.RunError, match=f"{words} too weak. Raise emulator.reference"):
        testbed.calibrate(quick_rig(emulator__reference__snr_db=snr_db), tmp_path / "cal.h5")


@pytest.mark.parametrize(
    ("gain_db", "words"), [(-30, "from -30 to -18"), (-5, "to 0, its highest, and take 7 dB")]
)
def test_the_advice_stays_inside_the_transmitters_range(gain_db, words):
    assert words in advice(preset("ad9361", reference__transmit_gain_db=gain_db), 12.0)
