"""The decoder is close to plain belief propagation, and the MCS ladder predicts it."""

import numpy as np
import pytest

from testbed.errors import InputError
from testbed.waveforms.nr.ladder import McsLadder, capacity_sinr_db
from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.nr.mcs import MCS_TABLES
from testbed.waveforms.nr.qam import constellation, soft_symbols
from testbed.waveforms.nr.transport import Decoded, TransportCoder

PROFILES = {
    "flat": lambda rng, count: np.ones(count),
    "Rayleigh": lambda rng, count: rng.exponential(size=count),
    "20 dB spread": lambda rng, count: 10 ** rng.uniform(-1, 1, count),
    "a third 15 dB down": lambda rng, count: np.where(np.arange(count) % 36 < 12, 10**-1.5, 1),
    "fading 6 dB over the slot": lambda rng, count: np.linspace(1, 0.25, count),
}


def received(symbols, sinrs, rng):
    """Return the symbols in complex Gaussian noise, at those linear SINRs."""
    return symbols + rng.normal(size=2 * len(symbols)).view(complex) / np.sqrt(2 * sinrs)


def belief_propagation(coder, symbols, sinrs):
    """Decode one code block by fifty flooding iterations of the exact sum-product rule."""
    code, size = coder.code, coder.code.lifting
    prior = coder.soft_codewords(symbols, sinrs)[0]
    prior[coder.message_bits : code.message_columns * size] = 1000
    bits = code.columns[:, None] * size + (np.arange(size) + code.shifts[:, None]) % size
    messages, beliefs = np.zeros(bits.shape), prior
    for iteration in range(1, 51):
        halves = np.tanh((beliefs[bits] - messages) / 2)
        halves[np.abs(halves) < 1e-12] = 1e-12
        products = np.multiply.reduceat(halves, code.row_starts[:-1])
        others = np.repeat(products, np.diff(code.row_starts), axis=0) / halves
        messages = 2 * np.arctanh(np.clip(others, -1 + 1e-12, 1 - 1e-12))
        beliefs = prior + np.bincount(bits.ravel(), messages.ravel())
        decided = (beliefs[: coder.message_bits] < 0).astype(np.uint8)
        if coder.crc.holds(decided):
            return Decoded(True, decided[: coder.size], iteration)
    return Decoded(False, decided[: coder.size], iteration)


def threshold_db(coder, gains=1.0, trials=30, decode=TransportCoder.decode, start_db=None):
    """Return the level at which half the blocks fail, by a staircase with shrinking steps."""
    rng = np.random.default_rng(1)
    payload = rng.integers(0, 2, coder.size)
    sent = coder.symbols(payload)
    level = capacity_sinr_db(coder) + 1 if start_db is None else start_db
    step, previous, levels = 0.4, None, []
    for _ in range(trials):
        sinrs = gains * 10 ** (level / 10)
        result = decode(coder, received(sent, sinrs, rng), sinrs)
        passed = result.passed and np.array_equal(result.payload, payload)
        if previous not in (None, passed):
            step = max(0.1, step / 2)
        level, previous = level + (-step if passed else step), passed
        levels.append(level)
    return np.mean(levels[trials // 3 :])


def ladder_error_db(layout, profile, trials):
    """Return how much more SINR the decoder needs than the mapping says."""
    gains = PROFILES[profile](np.random.default_rng(2), layout.coder.symbol_count)
    predicted = -McsLadder(layout).margins_db(gains)[layout.mcs]
    return threshold_db(layout.coder, gains, trials, start_db=predicted) - predicted


def test_dmrs_counts_from_common_block_zero_on_either_comb():
    layout = SlotLayout(3, first_block=5, dmrs_comb=1)
    grid = layout.grid(7, np.zeros(layout.coder.size))
    assert np.array_equal(grid[[2, 11], 1::2], SlotLayout(8).dmrs(7)[:, 30:])
    assert not grid[[2, 11], ::2].any()


def test_impossible_settings_are_refused_by_name():
    with pytest.raises(InputError, match="mcs is 28"):
        SlotLayout(4, mcs=28, mcs_table=2)


@pytest.mark.parametrize("table", MCS_TABLES)
@pytest.mark.parametrize("blocks", [1, 7, 30])
def test_every_mcs_decodes_whatever_the_scale_of_the_sinrs(table, blocks):
    rng = np.random.default_rng(0)
    margins = McsLadder(SlotLayout(blocks, mcs_table=table)).margins_db(np.ones(1))
    for mcs, margin in enumerate(margins):
        coder = SlotLayout(blocks, mcs=mcs, mcs_table=table).coder
        payload, sinr = rng.integers(0, 2, coder.size), 10 ** ((3 - margin) / 10)
        symbols = received(coder.symbols(payload), sinr, rng)
        for factor in 0.01, 100, np.inf:
            result = coder.decode(symbols, sinr * factor)
            assert result.passed
            assert np.array_equal(result.payload, payload)


@pytest.mark.parametrize("version", range(4))
def test_every_redundancy_version_decodes_at_a_low_rate(version):
    coder = SlotLayout(6, mcs=1, redundancy_version=version).coder
    payload = np.random.default_rng(0).integers(0, 2, coder.size)
    assert np.array_equal(coder.decode(coder.symbols(payload), 10.0).payload, payload)


@pytest.mark.parametrize("mcs", [0, 14, 28])
def test_no_information_fails_early_but_a_payload_of_zeros_passes(mcs):
    coder, rng = SlotLayout(24, mcs=mcs).coder, np.random.default_rng(0)
    sent = coder.symbols(np.zeros(coder.size))
    assert coder.decode(sent, 10.0).passed
    noise, one_symbol = received(0 * sent, 1, rng), np.eye(1, len(sent))[0]
    for symbols, sinrs in (
        (sent, 0),
        (0 * sent, 1),
        (np.nan * sent, 1),
        (sent, one_symbol),
        (noise, 1),
    ):
        result = coder.decode(symbols, sinrs)
        assert not result.passed
        assert result.iterations < 15


@pytest.mark.parametrize("mcs", [2, 16])
def test_decoder_is_close_to_belief_propagation(mcs):
    coder = SlotLayout(4, mcs=mcs).coder
    assert threshold_db(coder) < threshold_db(coder, decode=belief_propagation) + 0.5


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize(
    ("blocks", "table", "mcs"), [(2, 1, 4), (24, 1, 14), (8, 2, 22), (12, 1, 20), (273, 1, 2)]
)
def test_ladder_predicts_real_decoding(profile, blocks, table, mcs):
    layout = SlotLayout(blocks, mcs=mcs, mcs_table=table)
    assert abs(ladder_error_db(layout, profile, 8 + 100 // blocks)) < 0.5


def test_margins_follow_the_level_and_stay_finite():
    ladder, sinrs = McsLadder(SlotLayout(24)), np.random.default_rng(0).exponential(size=500)
    assert np.allclose(ladder.margins_db(100 * sinrs), ladder.margins_db(sinrs) + 20, atol=0.01)
    assert (ladder.margins_db(np.array([0, np.nan])) == -60).all()
    assert (ladder.margins_db(np.array([np.inf])) > 50).all()


@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_soft_symbols_are_the_posterior_over_all_points(order):
    rng, points = np.random.default_rng(0), constellation(order)
    symbols, sinrs = rng.normal(size=(5, 14)).view(complex), 10 ** rng.uniform(-3, 5, (5, 7))
    sinrs[0] = 0
    costs = sinrs[..., None] * np.abs(symbols[..., None] - points) ** 2
    posterior = np.exp(costs.min(axis=-1, keepdims=True) - costs)
    posterior /= posterior.sum(axis=-1, keepdims=True)
    means, variances = soft_symbols(symbols, sinrs, order)
    assert np.allclose(means, posterior @ points)
    assert np.allclose(variances, posterior @ np.abs(points) ** 2 - np.abs(means) ** 2)
