"""A slot's snapshots, SINRs and bits agree with the channels that made its grid."""

import numpy as np
import pytest

import testbed
from analysis.array.geometry import UniformLine
from analysis.combiner import sinr
from analysis.estimators import built_in
from analysis.numerics import complex_normal, decibels, power, sample_covariance
from testbed.config.tables import AnalysisConfig
from testbed.receiver.digital import DigitalReception
from testbed.receiver.receiver import Receiver
from testbed.results.goodput import GoodputTally
from testbed.waveforms.decoding import Decoding
from testbed.waveforms.nr.channel import estimate_channel
from testbed.waveforms.nr.dmrs_samples import DmrsSamples
from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.nr.reception import snapshots_per_block, take_apart
from tests.nr_link import fading, received, sent_slot, tdl_profile

ECHOES = ((0, 0.2e-6, 0.9e-6), (1, 0.5, 0.1))
FLAT = ((0,), (1,))


def apart(grid, layout, **options):
    return take_apart(grid, layout, 3, 5e-4, AnalysisConfig.of(**options))


def white(elements):
    return np.eye(elements)[None]


@pytest.mark.parametrize("blocks", [1, 3, 24, 61])
@pytest.mark.parametrize(("position", "groups"), [(0, 1), (1, 2), (3, 1)])
def test_a_strong_user_decodes_and_leaves_only_noise_in_the_snapshots(blocks, position, groups):
    layout = SlotLayout(
        blocks,
        mcs=22,
        mcs_table=2,
        dmrs_additional_position=position,
        cdm_groups_without_data=groups,
    )
    rng = np.random.default_rng(blocks)
    grid = received(rng, layout, fading(rng, 16, blocks, ECHOES, 100 * position), 25)
    found = apart(grid, layout)
    assert found.snapshots.shape == (blocks, 16, snapshots_per_block(layout))
    assert power(found.snapshots[:, :, :3]).mean() == pytest.approx(1, abs=0.1 + 0.4 / blocks)
    assert found.decode(white(16)).passed


def test_the_channel_is_followed_across_frequency_and_time():
    rng, layout = np.random.default_rng(1), SlotLayout(24, dmrs_additional_position=2)
    channel = fading(rng, 8, 24, ECHOES, 400)
    samples = DmrsSamples.of(received(rng, layout, channel, 20), layout, 3)
    error = power(estimate_channel(samples).response / 10 - channel).mean()
    unmoving = power(channel - channel.mean(axis=1, keepdims=True)).mean()
    assert decibels(error) < -29
    assert error < unmoving / 10


def test_a_drift_that_one_dmrs_symbol_cannot_show_is_taken_from_the_data():
    rng, layout = np.random.default_rng(2), SlotLayout(12, mcs=20, dmrs_additional_position=0)
    channel = fading(rng, 8, 12, ECHOES) * np.exp(0.07j * np.arange(14))[:, None]
    assert apart(received(rng, layout, channel, 12), layout).decode(white(8)).passed


def interfered(rng, layout, snr_db, rot_db):
    """Return the grid, the user's channel and the true covariance, for one flat interferer."""
    channel, other = fading(rng, 8, layout.blocks, FLAT), complex_normal(rng, 8, 1, 1)
    grid, other = received(rng, layout, channel, snr_db), other * 10 ** (rot_db / 20)
    grid += other * complex_normal(rng, *grid.shape[1:])
    covariance = np.eye(8) + sample_covariance(other[:, 0])
    return grid, 10 ** (snr_db / 20) * channel[:, 0, 0], covariance


@pytest.mark.parametrize("source", ["dmrs", "empty", "both"])
def test_snapshots_have_the_covariance_of_the_interference(source):
    layout = SlotLayout(60)
    grid, _, covariance = interfered(np.random.default_rng(3), layout, 20, 10)
    snapshots = apart(grid, layout, snapshots_from=source).snapshots[:, :, :10]
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), np.concatenate(snapshots, axis=1))
    # 600 independent samples of 8 elements put the eigenvalues between 0.78 and 1.24.
    assert np.linalg.eigvalsh(sample_covariance(whitened)) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(("mcs", "snr_db"), [(4, 0), (16, -3), (27, 5)])
def test_the_sinr_is_measured_truly_whether_or_not_the_slot_decodes(mcs, snr_db):
    layout = SlotLayout(48, mcs=mcs)
    grid, channel, covariance = interfered(np.random.default_rng(4), layout, snr_db, 10)
    found = apart(grid, layout)
    assert found.decode(np.linalg.inv(covariance)[None]).passed == (mcs == 4)
    # Without the bits, the part of the channel that lies along the interferer cannot be seen. That
    # matters only to weights that let the interferer through.
    for weights, bound_db in ((np.linalg.solve(covariance, channel), 0.5), (channel, 1.0)):
        measured = np.mean([found.sinr(block, weights) for block in range(48)])
        assert abs(decibels(measured / sinr(weights, channel, covariance))) < bound_db


def test_the_channel_estimate_does_not_null_the_interferer_for_the_estimators():
    layout, gains_db = SlotLayout(24), []
    for seed in range(12):
        grid, channel, covariance = interfered(np.random.default_rng(seed), layout, 10, 30)
        matched = [sinr(one, channel, covariance) for one in apart(grid, layout).user_channels]
        gains_db.append(decibels(np.array(matched) / sinr(channel, channel, covariance)).mean())
    assert abs(np.mean(gains_db)) < 2  # A plain Wiener filter gains 4 dB here.


def test_soft_bits_are_weighted_by_the_estimators_own_prediction():
    rng, layout = np.random.default_rng(5), SlotLayout(24, mcs=10)
    grid = received(rng, layout, fading(rng, 8, 24, FLAT), 5)
    grid[:, :, :72] += 30 * complex_normal(rng, 8, 14, 72)  # No combiner can null this.
    found, knows = apart(grid, layout), np.where(np.arange(24) < 6, 1 / 901, 1)
    told, untold = found.decode(knows[:, None, None] * white(8)), found.decode(white(8))
    assert told.passed
    assert told.margins_db[10] > 0
    assert not untold.passed
    assert untold.margins_db[10] < 0


def test_the_decoder_weights_each_element_by_its_own_noise():
    """Half of the elements are 30 dB noisier. The others alone decode with 5 dB to spare."""
    rng, layout = np.random.default_rng(1), SlotLayout(12, mcs=10)
    noise_power = np.repeat([1.0, 1e3], 4)
    grid = 2 * sent_slot(rng, layout) * np.ones((8, 1, 1))
    grid += np.sqrt(noise_power)[:, None, None] * complex_normal(rng, *grid.shape)
    reception = DigitalReception(apart(grid, layout), UniformLine(8), noise_power, lambda: None)
    score = Receiver((built_in("mrc"),), AnalysisConfig()).receive(reception, 0)
    assert score.estimators["mrc"].outcome.decoding.passed


def test_the_mapping_tells_where_real_decoding_fails():
    layout, margins_db = SlotLayout(24, mcs=12), []
    for seed in range(4):
        snr_db, step = -2.0, 3.0
        for _ in range(7):
            rng = np.random.default_rng(seed)
            grid = received(rng, layout, fading(rng, 4, 24, ECHOES, 100), snr_db)
            decoding = apart(grid, layout).decode(white(4))
            snr_db, step = snr_db + (-step if decoding.passed else step), step / 2
        margins_db.append(decoding.margins_db[12])
    assert abs(np.mean(margins_db)) < 0.5  # One slot's own threshold varies with its noise.


@pytest.mark.parametrize(
    ("model", "doppler_hz", "mcs", "snr_db"),
    [("TDLB100", 400, 2, -8.7), ("TDLC300", 100, 16, 3.2), ("TDLA30", 10, 20, 5.8)],
)
def test_slots_decode_at_the_snrs_of_ts_38_104(data, model, doppler_hz, mcs, snr_db):
    rng, layout = np.random.default_rng(6), SlotLayout(273, mcs=mcs)
    channels = (fading(rng, 8, 273, tdl_profile(data, model), doppler_hz) for _ in range(3))
    slots = (apart(received(rng, layout, one, snr_db), layout) for one in channels)
    assert all(slot.decode(white(8)).passed for slot in slots)


def test_snapshots_that_a_slot_lacks_are_refused():
    layout, grid = SlotLayout(2, cdm_groups_without_data=1), np.ones((2, 14, 24), complex)
    with pytest.raises(testbed.InputError, match="fills the other comb"):
        apart(grid, layout, snapshots_from="empty")
    with pytest.raises(testbed.InputError, match="at most 11"):
        apart(grid, SlotLayout(2), snapshots_from="dmrs", snapshots=12)


@pytest.mark.parametrize("level", [0, 1e-6, 1e4])
def test_a_noiseless_slot_with_a_dead_element_gives_finite_figures(level):
    layout = SlotLayout(4)
    grid = level * np.array([1, 0, 1j])[:, None, None] * sent_slot(np.random.default_rng(9), layout)
    found = apart(grid, layout)
    decoding = found.decode(white(3))
    assert decoding.passed == (level > 0)
    assert np.isfinite([found.sinr(0, np.ones(3)), *decoding.margins_db]).all()


def adapted(levels_db):
    """Return the tally of slots of a second, on a ladder of 100 bits for each dB."""
    tally, needs_db = GoodputTally(), np.arange(1, 31)
    for level in levels_db:
        tally.add(Decoding(level >= 10, 1000, 1.0, np.empty(0), 100 * needs_db, level - needs_db))
    return tally


def test_link_adaptation_knows_only_the_past():
    steady, jumping = adapted([20.5] * 200), adapted([5.5, 25.5] * 100)
    assert (steady.bler, steady.goodput_bps) == (0, 1000)
    assert (jumping.bler, jumping.goodput_bps) == (0.5, 500)
    assert 1750 < steady.predicted_goodput_bps <= 2000
    assert jumping.predicted_goodput_bps < 700  # Knowing each slot would give 1500.
    assert adapted([20]).predicted_goodput_bps is None


def test_the_interval_of_the_bler_is_wilsons():
    from scipy.stats import binomtest

    expected = binomtest(3, 40).proportion_ci(method="wilson")
    scattered = adapted([0 if slot in (3, 17, 30) else 20 for slot in range(40)])
    low, high = scattered.bler_interval()
    assert (low, high) == pytest.approx(tuple(expected), abs=1e-4)
    assert scattered.goodput_interval() == pytest.approx((1000 * (1 - high), 1000 * (1 - low)))
    # Failures in a row are one event, and so less evidence.
    assert high + 0.05 < adapted([20] * 9 + [0] * 3 + [20] * 28).bler_interval()[1] < 0.5


@pytest.mark.slow
def test_a_sweep_gives_the_bler_against_the_interference(tmp_path):
    scene = {"elements": 16, "blocks": 6, "interferers": 1, "rot_db": [-10, 30], "snapshots": 4}
    result = testbed.sweep(
        tmp_path, waveform="nr", mcs=4, trials=6, estimators="mrc,auto-pooled", **scene
    )
    quiet, loud = (cell["estimators"] for cell in result.cells)
    assert quiet["mrc"]["bler"] == quiet["auto-pooled"]["bler"] == 0
    assert loud["auto-pooled"]["goodput_bps"] > loud["mrc"]["goodput_bps"]
    assert (tmp_path / "figures" / "bler-against-ROT-at-T4.pdf").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mcs": 3}, "add --waveform nr"),
        ({"waveform": "nr", "mcs": 28, "mcs_table": 2}, "ends at 27"),
        ({"waveform": "nr", "snapshots": 24}, "at most 23"),
    ],
)
def test_a_sweep_refuses_what_a_slot_cannot_be(tmp_path, options, words):
    with pytest.raises(testbed.InputError, match=words):
        testbed.sweep(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
