"""A wrong setting is named, a right one is never blamed, and what is named mends the fault."""

import re
import tomllib

import numpy as np
import pytest

import testbed
from analysis.dsp.delay import shift_frequency
from analysis.numerics import complex_normal
from captures import Capture
from testbed.waveforms.lookup import sent_waveform
from testbed.waveforms.nr.diagnosis import UNSUPPORTED
from tests.testbed.waveforms.nr.test_finding import (
    CARRIER_HZ,
    SIZE,
    imported,
    sent,
    settings,
    through,
)


def rig(mu=1, **keys):
    return settings(mu, **{"carrier_blocks": 8} | keys)


def heard(config, snr_db=20, f0=CARRIER_HZ, change=lambda user: user, jammer_db=-np.inf, seed=1):
    """Return one slot on 4 elements, in noise of unit power."""
    rng = np.random.default_rng(seed)
    user = change(np.pad(sent(config, [3], rng, f0)[0], 300))
    samples = 10 ** (snr_db / 20) * through(shift_frequency(user, 0.07 / SIZE), 4, rng)
    samples += 10 ** (jammer_db / 20) * through(complex_normal(rng, len(user)), 4, rng, (0.0,))
    return samples + complex_normal(rng, *samples.shape)


def said(folder, config, samples):
    """Return what the import says, or else the notes of an analysis."""
    folder.mkdir(exist_ok=True)
    try:
        frames, warnings = imported(folder, config, samples)
    except testbed.InputError as error:
        return str(error)
    return warnings or " ".join(sent_waveform(config).notes(frames, None))


def named(message):
    """Return the keys with which the message says that a slot decodes, as TOML reads them."""
    keys = re.search(r"decodes with (.*?)\. Set", message)[1]
    return tomllib.loads("\n".join(re.split(", | and ", keys)))["nr"]


@pytest.mark.parametrize(
    "keys",
    [
        {"symbols": 13},
        {"cdm_groups_without_data": 1},
        {"dmrs_additional_position": 0, "symbols": 9, "mcs": 16},
        {"dmrs_first_position": 3, "symbols": 8},
        {"n_scid": 1},
    ],
)
def test_the_keys_that_the_sender_has_are_named(tmp_path, keys):
    assert named(said(tmp_path, rig(), heard(rig(**keys)))) == keys


def test_they_are_named_under_interference_15_db_up(tmp_path):
    keys = {"mapping": "B", "first_symbol": 1, "symbols": 12, "dmrs_additional_position": 2}
    message = said(tmp_path, rig(), heard(rig(**keys), 15, jammer_db=30))
    assert "on symbols 1, 6 and 11" in message
    assert named(message) == keys


@pytest.mark.slow
@pytest.mark.parametrize(("mu", "positions"), [(0, 2), (3, 0)])
def test_a_phase_term_for_a_third_frequency_gets_one_that_decodes(tmp_path, mu, positions):
    own = {"mcs": 16, "dmrs_additional_position": positions}
    samples = heard(rig(mu, **own), f0=3_500_000_000)
    keys = named(said(tmp_path, rig(mu, **own), samples))
    assert list(keys) == ["phase_term_hz"]
    assert said(tmp_path / "again", rig(mu, **own | keys), samples) == ""


def test_keys_that_the_crc_does_not_confirm_are_only_a_guess(tmp_path):
    message = said(tmp_path, rig(), heard(rig(symbols=13, rnti=5)))
    assert "looks like nr.symbols = 13, but" in message
    assert "decodes with" not in message
    assert "--rnti" in message
    assert UNSUPPORTED in message


@pytest.mark.parametrize("snr_db", [-5, 20])
def test_right_settings_are_not_blamed_at_any_snr(tmp_path, snr_db):
    message = said(tmp_path, rig(mcs=16), heard(rig(mcs=16), snr_db))
    assert not re.search("decodes with|looks like|suspects", message)
    assert message.endswith("Send a lower MCS, or more power.") if snr_db < 0 else not message


def test_a_strong_user_that_clips_is_not_told_to_send_more_power(tmp_path):
    def clipped(user):
        return user.real.clip(-0.4, 0.4) + 1j * user.imag.clip(-0.4, 0.4)

    message = said(tmp_path, rig(mcs=28), heard(rig(mcs=28), 30, change=clipped))
    assert "The user is not weak" in message
    assert "more power" not in message


def test_the_mcs_and_the_rnti_are_corrected_without_a_new_capture(tmp_path):
    imported(tmp_path, rig(), heard(rig(mcs=21, mcs_table=2, rnti=0x4601), 30))
    path, options = tmp_path / "run.h5", {"estimators": "fml-pooled"}
    assert any("--rnti" in text for text in testbed.analyze(path, **options).warnings)
    options |= {"mcs": 21, "mcs_table": 2, "rnti": "0x4601"}
    for result in testbed.analyze(path, **options), testbed.replay(path, **options):
        assert result.estimators["fml-pooled"].bler == 0
        assert not any("grant" in text or "decodes" in text for text in result.warnings)
    with Capture(path) as capture:
        assert capture.header.groups["waveform"]["rnti"] == 1
    with pytest.raises(testbed.InputError, match="table 2 ends at 27"):
        testbed.analyze(path, mcs=28, mcs_table=2)
