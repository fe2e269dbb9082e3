"""A PUSCH on any symbols, with its own identities and phase term, is sent, found and stored."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

import testbed
from analysis.dsp.delay import shift_frequency
from analysis.numerics import complex_normal
from captures import Capture
from captures.layout import LATER_NR_KEYS
from testbed.waveforms.lookup import sent_waveform
from testbed.waveforms.nr.layout import SlotLayout
from tests.support import rig
from tests.testbed.waveforms.nr.test_finding import (
    CARRIER_HZ,
    SIZE,
    imported,
    sent,
    settings,
    through,
)
from tests.testbed.waveforms.nr.test_rigs import STORED, decoded_share
from tests.testbed.waveforms.nr.test_sending import by_the_standard
from tests.testbed.waveforms.nr.test_vectors import grid_digest

COMMON = SlotLayout(1, cell_id=77, rnti=4321)
#: Sionna's named slots: the layout, the slot's number, and the `grid_digest` that they vouch for.
NAMED = {
    "own-identities": (
        replace(
            COMMON, blocks=20, mcs=12, n_scid=1, dmrs_scrambling_id=40000, data_scrambling_id=900
        ),
        17,
        "03e95ac5c3728d1d8d92447bf0ae2d737de91403129c86f2a7379e8b1887b65a",
    ),
    "type-a-12-position-3": (
        replace(COMMON, blocks=25, mcs=13, symbols=12, dmrs_first_position=3),
        4,
        "1425d3ed7feb106918721dfd856eff56b2bf60fd32adb2ca39f2321a749310d8",
    ),
    "type-b-10": (
        replace(COMMON, blocks=32, mcs=20, mapping="B", symbols=10),
        33,
        "337ac97c8a6396a8d12595836ff61b3da942f9ae8ab1a0c8572f1d5b5551a869",
    ),
    "type-b-13": (
        replace(
            COMMON,
            blocks=24,
            mcs=16,
            mapping="B",
            symbols=13,
            dmrs_additional_position=2,
            cdm_groups_without_data=1,
        ),
        8,
        "3496fc672e663486d754f1a2330880ac067ea7e7be63bdb39e381ad43698476b",
    ),
}


@pytest.mark.parametrize("name", NAMED)
def test_the_named_slots_have_the_digests_that_sionnas_vouch_for(name):
    layout, slot, digest = NAMED[name]
    assert grid_digest(layout, slot) == digest


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMED)
def test_sionnas_named_slots_match_and_decode_under_interference(tmp_path, data, name):
    nr = dict(np.load(data / "nr" / "slots" / f"{name}.npz"))
    grid, bits, slot = nr.pop("grid"), nr.pop("bits"), int(nr.pop("slot"))
    spacing_hz, rng = int(nr["subcarrier_spacing_hz"]), np.random.default_rng(slot)
    nr = {key: value.item() for key, value in nr.items()}
    config = rig(link__waveform="nr", radio__sample_rate_hz=512 * spacing_hz, nr=nr)
    assert slot == NAMED[name][1]
    for layout in (NAMED[name][0], sent_waveform(config).layout):
        assert np.abs(layout.grid(slot, bits) - grid).max() < 1e-6
    mu, lowest = int(np.log2(spacing_hz / 15e3)), -grid.shape[1] // 2
    user = by_the_standard(grid, slot, mu, 512 * spacing_hz, lowest, CARRIER_HZ) / 512**0.5
    samples = through(shift_frequency(np.pad(user, 777), 0.9 / 512), 8, rng)
    samples += 10 ** (15 / 20) * through(complex_normal(rng, samples.shape[1]), 8, rng, (0.0,))
    frames, _ = imported(tmp_path, config, samples + 0.1 * complex_normal(rng, *samples.shape))
    assert [frame.slot for frame in frames] == [slot]
    found = testbed.analyze(tmp_path / "run.h5", estimators="fml-pooled").estimators["fml-pooled"]
    assert found.goodput_bps == pytest.approx(len(bits) * spacing_hz / 15)


@pytest.mark.parametrize(
    ("keys", "offset"),
    [
        ({"mapping": "B", "first_symbol": 12}, -1.0),
        ({"mapping": "B", "first_symbol": 13, "cdm_groups_without_data": 1}, 0.5),
        ({"mapping": "B", "first_symbol": 3, "symbols": 7, "phase_term_hz": 3.5e9}, -0.62),
        ({"symbols": 4, "dmrs_first_position": 3}, 1.1),
    ],
)
def test_a_short_pusch_is_found_a_subcarrier_off_while_others_fill_the_slot(tmp_path, keys, offset):
    rng, config = np.random.default_rng(1), settings(1, **keys)
    user = np.hstack(sent(config, [18, 19, 0], rng, int(keys.get("phase_term_hz", CARRIER_HZ))))
    others = 10 * (user == 0) * complex_normal(rng, len(user))
    samples = through(shift_frequency(user, offset / SIZE), 4, rng) + through(others, 4, rng)
    frames, _ = imported(tmp_path, config, samples + 0.1 * complex_normal(rng, *samples.shape))
    assert [frame.slot for frame in frames] == [18, 19, 0]
    offsets = [frame.frequency_offset_hz / 30e3 for frame in frames]
    np.testing.assert_allclose(offsets, offset, atol=0.03)
    assert decoded_share(tmp_path / "run.h5", "mrc") == 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"first_symbol": 2}, 'need mapping = "B"'),
        ({"symbols": 3}, "at least 4 symbols"),
        ({"mapping": "B", "first_symbol": 5, "symbols": 10}, "outside the slot"),
        ({"mapping": "B", "symbols": 1}, "no room for data"),
        ({"mapping": "C"}, "nr.mapping"),
        ({"dmrs_first_position": 3, "dmrs_additional_position": 3}, "needs dmrs_first_position"),
        ({"data_scrambling_id": 1024}, "nr.data_scrambling_id"),
        ({"phase_term": False, "phase_term_hz": "3.5 GHz"}, "phase_term is false"),
    ],
)
def test_an_allocation_that_the_standard_lacks_is_refused(keys, words):
    with pytest.raises(testbed.InputError, match=words):
        settings().changed({f"nr.{key}": value for key, value in keys.items()})


@pytest.mark.parametrize(
    ("keys", "version"),
    [
        ({}, 3),
        ({"mapping": "A", "symbols": 14, "data_scrambling_id": 77, "phase_term_hz": CARRIER_HZ}, 3),
        ({"n_scid": 1}, 4),
        ({"data_scrambling_id": 0}, 4),
    ],
)
def test_a_capture_has_version_4_only_if_it_needs_a_later_key(tmp_path, keys, version):
    rng, config = np.random.default_rng(2), settings(**keys)
    imported(tmp_path, config, through(sent(config, [5], rng)[0], 2, rng))
    with h5py.File(tmp_path / "run.h5") as file:
        assert file.attrs["version"] == version
    with Capture(tmp_path / "run.h5") as capture:
        assert LATER_NR_KEYS & capture.header.configuration["nr"].keys() == keys.keys()


def test_a_stored_capture_with_the_later_keys_decodes():
    path = STORED.parents[1] / "v4-nr" / "run.h5"
    with Capture(path) as capture:
        assert LATER_NR_KEYS - capture.header.groups["waveform"].keys() == {"dmrs_first_position"}
    assert decoded_share(path) == 1


@pytest.mark.parametrize(
    ("keys", "seed", "noise", "offset"),
    [
        ({}, 4, 0.3, -0.7),
        ({"mapping": "B", "symbols": 13, "cdm_groups_without_data": 1}, 21, 0.02, 1.05),
        ({"mapping": "B", "first_symbol": 4, "symbols": 6}, 22, 0.3, 1.1),
    ],
)
def test_half_of_a_dmrs_symbol_is_not_taken_for_the_whole(keys, seed, noise, offset):
    rng, waveform, start = (
        np.random.default_rng(seed),
        sent_waveform(settings(1, **keys)),
        500 + 37 * seed,
    )
    grid = waveform.layout.grid(5, rng.integers(2, size=waveform.layout.coder.size))
    user = shift_frequency(np.pad(waveform.carrier.modulate(grid, 5), start), offset / SIZE)
    samples = through(user, 4, rng) + 5.6 * through(complex_normal(rng, len(user)), 4, rng, (0.0,))
    found = waveform.finder().find(samples + noise * complex_normal(rng, *samples.shape))
    assert found.start + 48 - waveform.carrier.extension == pytest.approx(start + 2.6, abs=4)
    assert found.frequency * SIZE == pytest.approx(offset, abs=0.01)
