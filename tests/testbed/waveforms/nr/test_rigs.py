"""NR passes through the emulator, a served ADI board and a USRP, and its captures are sound."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import testbed
from analysis.numerics import decibels, power
from captures import Capture
from testbed.emulator.bench import Bench
from testbed.waveforms.lookup import sent_waveform, stored_waveform
from testbed.waveforms.nr.waveform import payload
from tests.support import preset

STORED = Path(__file__).parents[3] / "stored" / "v3" / "nr.h5"
FLAT = {"interferers": 1, "rays": 1, "rot_db": 20, "bearings_deg": [30], "fading": False}
USER = {"snr_db": 10, "rays": 1, "bearing_deg": -10, "frequency_offset_hz": 0}


def decoded_share(path, name="ls"):
    """Return the share of the slots that decode with an estimator's covariance."""
    return 1 - testbed.analyze(path, estimators=name).estimators[name].bler


@pytest.mark.parametrize("frames_per_s", [52, 2000])
def test_the_stored_truth_gives_the_users_channel_over_the_whole_slot(tmp_path, frames_per_s):
    config = preset(
        "nr",
        array__elements=4,
        capture__frames_per_s=frames_per_s,
        emulator__scene__rot_db=-60,
        emulator__scene__delay_spread_s=30e-9,
        emulator__user__snr_db=30,
        emulator__front_end={"delay_error_samples": 0, "dc_offset_dbfs": -120},
    )
    summary = testbed.capture(config, tmp_path / "run.h5", frames=6, seed=1)
    assert summary.events == {}
    with Capture(tmp_path / "run.h5") as capture:
        waveform, frames = stored_waveform(capture.header), list(capture)
    assert len({frame.slot for frame in frames}) > 1
    for frame in frames:
        truth, layout = frame.truth, waveform.layout
        frequencies = truth["subcarrier_frequencies"].ravel()
        phasors = np.exp(-2j * np.pi * np.outer(truth["path_delays_samples"][0], frequencies))
        channel = truth["block_gains"][:, :1] * (truth["path_gains"][0] @ phasors)
        expected = channel[:, None] * layout.grid(frame.slot, payload(layout, frame.slot))
        heard = waveform.calibrated_grid(frame, None)
        phases = np.exp(1j * np.angle((heard * expected.conj()).sum(axis=(0, 1))))
        errors = power(heard - expected * phases).mean(axis=(0, 2)) / power(expected).mean()
        assert decibels(errors.max()) < -20


@pytest.mark.parametrize("channel", [None, "rays"])
@pytest.mark.parametrize(("combs", "empty"), [("same", 1), ("other", 0)])
def test_the_neighbours_dmrs_is_on_the_comb_that_was_asked_for(channel, combs, empty):
    scene = {"signal": "pusch", "dmrs_comb": combs, "rot_db": 30, "channel": channel}
    config = preset("nr", array__elements=2, emulator__scene=scene, emulator__user={})
    carrier = sent_waveform(config).carrier
    stored = Bench(config, 1).render(311 + carrier.extension - 48, carrier.stored_samples)
    grid = power(carrier.demodulate(stored, 7300 / 46.08e6, 3))[:, [2, 11]]
    assert np.median(grid[..., 1 - empty :: 2]) > 30 * np.median(grid[..., empty::2])


def run_loop(config, place):
    calibration = testbed.calibrate(config, place / "cal.h5")
    summary = testbed.capture(config, place / "run.h5", calibration=calibration, frames=4)
    assert (summary.frames, summary.events, summary.warnings) == (4, {}, ())
    assert decoded_share(place / "run.h5") == 1


@pytest.mark.iio
def test_an_adi_board_sends_and_receives_it(tmp_path):
    keys = {"emulator__scene": FLAT, "emulator__user": USER}
    with testbed.emulate(preset("nr-ad9361", **keys)) as server:
        run_loop(preset("nr-ad9361", radio__uri=server.uri, **keys), tmp_path)
        assert not server.board.transmitting


@pytest.mark.uhd
def test_a_usrp_sends_and_receives_it(tmp_path, monkeypatch):
    from testbed.radios.usrp import library
    from tests.testbed.radios.fake_usrp import Lab

    config = preset("nr-b210", radio__uri="serial=F000", emulator__scene=FLAT, emulator__user=USER)
    lab = Lab(library.load(), config, monkeypatch)
    run_loop(config, tmp_path)
    assert not lab.on_air


def test_a_stored_capture_decodes_and_exports(tmp_path):
    assert (testbed.inspect(STORED).frames, decoded_share(STORED)) == (2, 1)
    with h5py.File(STORED) as file:
        assert file.attrs["version"] == 3
        samples = file["samples"][()]
    testbed.export(STORED, tmp_path / "raw.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "raw.npy"), np.hstack(list(samples)))
    summary = testbed.export(STORED, tmp_path / "snapshots.npy", calibrated=True)
    assert np.load(tmp_path / "snapshots.npy").shape == (4, 2 * 6 * summary.snapshots_per_block)


def test_recover_rebuilds_a_damaged_waveform_and_keeps_the_slot_numbers(tmp_path):
    with h5py.File(STORED) as file:
        place = file["waveform/subcarriers"].id.get_chunk_info(0).byte_offset
        slots = list(file["frames"]["slot"])
    data = bytearray(STORED.read_bytes())
    data[place] ^= 0xFF
    (tmp_path / "bad.h5").write_bytes(data)
    assert testbed.recover(tmp_path / "bad.h5", tmp_path / "good.h5").lost_parts == ("waveform",)
    with Capture(tmp_path / "good.h5") as capture:
        assert [frame.slot for frame in capture] == slots
    assert decoded_share(tmp_path / "good.h5") == 1
