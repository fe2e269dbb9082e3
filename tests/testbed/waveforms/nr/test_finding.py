"""`import --find-frames` finds the slots in recordings that the standard's formula made."""

from dataclasses import replace

import numpy as np
import pytest

import testbed
from analysis.dsp.delay import delay, shift_frequency
from analysis.numerics import complex_normal
from captures import Capture
from testbed.waveforms.lookup import sent_waveform
from tests.support import rig
from tests.testbed.waveforms.nr.test_sending import by_the_standard

SIZE, CARRIER_HZ = 256, 28_000_000_000


def settings(mu=3, **keys):
    nr = {"subcarrier_spacing_hz": 15000 * 2**mu, "carrier_blocks": 16, "cell_id": 77} | keys
    return rig(link__waveform="nr", radio__sample_rate_hz=SIZE * 15000 * 2**mu, nr=nr)


def sent(config, slots, rng, f0=CARRIER_HZ, **other):
    """Return the samples of each slot in `slots`, where None is an idle one."""
    waveform, rate = sent_waveform(config), int(config.radio.sample_rate_hz)
    layout, mu = replace(waveform.layout, **other), int(np.log2(rate / SIZE / 15000))
    lowest, parts = 12 * layout.first_block - 6 * config.nr.carrier_blocks, []
    for slot in slots:
        grid = layout.grid(slot or 0, rng.integers(2, size=layout.coder.size))
        samples = by_the_standard(grid, slot or 0, mu, rate, lowest, f0) / SIZE**0.5
        parts.append(samples * (slot is not None))
    return parts


def through(signal, elements, rng, delays=(0.0, 1.7, 5.2)):
    """Return (elements, samples) of the signal through Rayleigh paths with those delays."""
    paths = delay(np.tile(signal, (len(delays), 1)), delays)
    return complex_normal(rng, elements, len(delays)) @ paths / len(delays) ** 0.5


def imported(folder, config, samples):
    """Import the samples, and return the frames that were found and the warnings."""
    np.save(folder / "rx.npy", samples.astype(np.complex64))
    summary = testbed.import_recording(
        folder / "rx.npy", folder / "run.h5", config=config, find_frames=True
    )
    with Capture(folder / "run.h5") as capture:
        return list(capture), " ".join(summary.warnings)


@pytest.mark.parametrize(
    ("mu", "elements", "positions", "groups", "neighbour"),
    [(3, 32, 1, 2, True), (0, 2, 0, 1, False), (1, 4, 2, 1, True), (2, 8, 3, 2, False)],
)
def test_every_slot_is_found_under_interference(
    tmp_path, mu, elements, positions, groups, neighbour
):
    rng, slots = np.random.default_rng(mu), [7, 8, 9, None, 1, 2]
    config = settings(mu, dmrs_additional_position=positions, cdm_groups_without_data=groups)
    parts, offset = sent(config, slots, rng), 0.25 * (-1) ** mu
    user = shift_frequency(np.hstack(parts), offset / SIZE)
    other = complex_normal(rng, len(user))
    if neighbour:
        other = np.hstack(sent(config, [7, 8, 9, 0, 1, 2], rng, cell_id=78))
    interference = through(other, elements, rng, (0.0, 3.0)[: elements // 2])
    samples = through(user, elements, rng) + 10 * interference
    frames, warnings = imported(
        tmp_path, config, samples + 0.3 * complex_normal(rng, *samples.shape)
    )
    assert [frame.slot for frame in frames] == [7, 8, 9, 1, 2]
    ends = np.cumsum([len(part) for part in parts])[[0, 1, 2, 4, 5]]
    found = [frame.start_sample + frame.samples.shape[1] - 48 for frame in frames]
    np.testing.assert_allclose(found, ends + 2.6, atol=3.6)  # Among the paths' delays.
    offsets = [frame.frequency_offset_hz / config.nr.subcarrier_spacing_hz for frame in frames]
    np.testing.assert_allclose(offsets, offset, atol=0.02 if positions == 0 else 0.003)
    assert "phase term" not in warnings


@pytest.mark.parametrize("slots", [[5], [4, 4, 4], [3, 3, 3]])
def test_one_slot_alone_or_looped_and_without_noise(tmp_path, slots):
    rng, config = np.random.default_rng(1), settings(first_block=9, blocks=4)
    samples = through(np.hstack(sent(config, slots, rng)), 32, rng, (0.0,))
    assert [frame.slot for frame in imported(tmp_path, config, samples)[0]] == slots


def test_slots_that_are_cut_are_left_out(tmp_path):
    rng, config = np.random.default_rng(2), settings()
    samples = through(np.hstack(sent(config, range(4), rng)), 2, rng)[:, 200:-100]
    assert [frame.slot for frame in imported(tmp_path, config, samples)[0]] == [1, 2]


@pytest.mark.parametrize("seed", range(3))
def test_one_dmrs_symbol_gives_the_frequency_for_256_qam(tmp_path, seed):
    rng = np.random.default_rng(seed)
    config, offset = settings(mcs_table=2, mcs=24, dmrs_additional_position=0), 0.1 * seed - 0.23
    samples = through(shift_frequency(sent(config, [6], rng)[0], offset / SIZE), 4, rng)
    (frame,), _ = imported(tmp_path, config, samples + 0.05 * complex_normal(rng, *samples.shape))
    # Over 11 symbols this is 0.02 rad, which is 34 dB below the signal.
    assert frame.frequency_offset_hz / 120e3 == pytest.approx(offset, abs=2.7e-4)


@pytest.mark.parametrize(("positions", "configured"), [(0, True), (1, True), (2, False)])
def test_a_wrong_phase_term_is_named(tmp_path, positions, configured):
    rng = np.random.default_rng(3)
    config = settings(dmrs_additional_position=positions, phase_term=configured)
    samples = through(np.hstack(sent(config, [1, 2], rng, CARRIER_HZ * (not configured))), 4, rng)
    _, warnings = imported(tmp_path, config, samples + 0.2 * complex_normal(rng, *samples.shape))
    assert f"nr.phase_term = {str(not configured).lower()}" in warnings


@pytest.mark.parametrize(("level", "words"), [(1, "cell identity 901"), (0, "No DM-RS of cell 77")])
def test_a_wrong_cell_identity_is_named(tmp_path, level, words):
    rng, config = np.random.default_rng(4), settings(1, first_block=2)
    samples = level * through(np.hstack(sent(config, [11, 12], rng, cell_id=901)), 8, rng)
    with pytest.raises(testbed.InputError, match=words):
        imported(tmp_path, config, samples + complex_normal(rng, *samples.shape))
    assert not (tmp_path / "run.h5").exists()


def test_a_recording_keeps_its_own_sample_rate(tmp_path):
    rng, config = np.random.default_rng(5), settings()
    np.save(tmp_path / "rx.npy", through(np.hstack(sent(config, [79, 0], rng)), 2, rng))
    faster = rig(link__waveform="nr", radio__sample_rate_hz=61.44e6, nr=config.nr)
    keys = {"config": faster, "find_frames": True}
    with pytest.raises(testbed.InputError, match="Resample the recording"):
        testbed.import_recording(tmp_path / "rx.npy", tmp_path / "a", sample_rate_hz=25e6, **keys)
    testbed.import_recording(tmp_path / "rx.npy", tmp_path / "a", sample_rate_hz=30.72e6, **keys)
    with Capture(tmp_path / "a") as capture:
        assert [frame.slot for frame in capture] == [79, 0]
        assert capture.header.groups["waveform"]["fft_size"] == SIZE


@pytest.mark.parametrize("index", range(5))
@pytest.mark.slow
def test_another_implementations_slots_are_found_and_decoded(tmp_path, data, index):
    case = {k: v[()] for k, v in np.load(data / "nr" / "slots" / f"slot{index}.npz").items()}
    grid, slot, spacing_hz = case.pop("grid"), int(case.pop("slot")), case["subcarrier_spacing_hz"]
    nr = {key: int(value) for key, value in case.items() if key != "bits"}
    rng, rate_hz = np.random.default_rng(index), int(512 * spacing_hz)
    config = rig(
        link__waveform="nr", radio__sample_rate_hz=rate_hz, nr=nr | {"carrier_blocks": nr["blocks"]}
    )
    mu, lowest = int(np.log2(spacing_hz / 15e3)), -grid.shape[1] // 2
    user = np.pad(by_the_standard(grid, slot, mu, rate_hz, lowest, CARRIER_HZ), 777) / 512**0.5
    samples = through(shift_frequency(user, 0.2 / 512), 32, rng)
    samples += 10 * through(complex_normal(rng, len(user)), 32, rng, (0.0,))
    frames, _ = imported(tmp_path, config, samples + 0.1 * complex_normal(rng, *samples.shape))
    assert [frame.slot for frame in frames] == [slot]
    found = testbed.analyze(tmp_path / "run.h5", estimators="fml-pooled", snapshots=4)
    goodput_bps = len(case["bits"]) * spacing_hz / 15
    assert found.estimators["fml-pooled"].goodput_bps == pytest.approx(goodput_bps)
