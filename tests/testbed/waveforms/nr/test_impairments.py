"""A slot decodes despite a leaking oscillator, a DM-RS at another level, and phase noise."""

from dataclasses import replace

import numpy as np
import pytest

from analysis.numerics import complex_normal, decibels, power
from testbed.config.tables import AnalysisConfig
from testbed.waveforms.nr.dmrs_power import dmrs_power_note
from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.nr.received_slot import ReceivedSlot
from testbed.waveforms.nr.reception import take_apart
from tests.nr_link import fading, received, sent_slot

ECHOES = ((0, 0.2e-6, 0.9e-6), (1, 0.5, 0.1))


def apart(grid, layout):
    return take_apart(grid, layout, 3, 5e-4, AnalysisConfig())


@pytest.mark.parametrize(("place", "senders"), [(72, True), (0, True), (78, False)])
def test_a_leak_at_dc_reaches_neither_the_snapshots_nor_the_sinr(place, senders):
    rng, layout = np.random.default_rng(place), SlotLayout(12, mcs=27, dc_subcarrier=place)
    channel = fading(rng, 4, 12, ECHOES)
    clean = received(rng, layout, channel, 24)
    leaking, direction = (
        clean.copy(),
        channel[:, :, place] if senders else complex_normal(rng, 4, 1),
    )
    leaking[:, :, place] += 50 * direction * np.exp(1.3j * np.arange(14))
    assert [ReceivedSlot.of(grid, layout, 3).dc_erased for grid in (clean, leaking)] == [0, 1]
    block, weights = place // 12, channel[:, 0, place]
    wanted, found = apart(clean, layout), apart(leaking, layout)
    kept = apart(leaking, replace(layout, dc_subcarrier=None))
    assert found.decode(np.eye(4)[None]).passed
    assert abs(decibels(found.sinr(block, weights) / wanted.sinr(block, weights))) < 1
    assert decibels(kept.sinr(block, weights) / wanted.sinr(block, weights)) < -10
    assert power(found.snapshots[block]).mean() < 2 < power(kept.snapshots[block]).mean()


@pytest.mark.parametrize(("level_db", "groups"), [(-3, 2), (-6, 2), (3, 1)])
def test_the_dmrs_power_is_measured_against_the_datas(level_db, groups):
    rng, layout = np.random.default_rng(1), SlotLayout(12, mcs=22, cdm_groups_without_data=groups)
    sent = sent_slot(rng, layout)
    sent[[2, 11], ::2] *= 10 ** (level_db / 20)
    grid = 10 * fading(rng, 4, 12, ECHOES) * sent + complex_normal(rng, 4, *sent.shape)
    slot = ReceivedSlot.of(grid, layout, 3)
    assert -decibels(slot.data_power) == pytest.approx(level_db, abs=0.2)
    assert slot.decoded.passed
    assert power(apart(grid, layout).snapshots).mean() == pytest.approx(1, abs=0.2)
    assert ("weaker" if level_db < 0 else "stronger") in dmrs_power_note([slot.data_power])


@pytest.mark.parametrize("mcs", [2, 12, 25])
@pytest.mark.parametrize("level", [0, 0.7, 3])
def test_interference_on_the_data_alone_is_no_gain_and_no_phase(mcs, level):
    rng, layout = np.random.default_rng(mcs), SlotLayout(8, mcs=mcs, cdm_groups_without_data=1)
    grid, other = (
        received(rng, layout, fading(rng, 2, 8, ECHOES), 30),
        sent_slot(rng, SlotLayout(8)),
    )
    other[[2, 11]] = 0
    slot = ReceivedSlot.of(grid + 30 * level * fading(rng, 2, 8, ECHOES) * other, layout, 3)
    assert (slot.data_power, slot.phases) == (1, None)
    assert dmrs_power_note([slot.data_power]) is None


@pytest.mark.parametrize("position", range(4))
def test_each_symbols_common_phase_is_removed(position):
    rng = np.random.default_rng(position)
    layout = SlotLayout(12, mcs=26, mcs_table=2, dmrs_additional_position=position)
    steady, phasors = fading(rng, 4, 12, ECHOES), np.exp(0.15j * rng.standard_normal(14))
    grid = received(rng, layout, steady * phasors[:, None], 28)
    slot = ReceivedSlot.of(grid, layout, 3)
    assert slot.decoded.passed
    assert not replace(slot, phases=None).decoded.passed
    assert power(apart(grid, layout).snapshots).mean() < 1.2


@pytest.mark.parametrize(("sent_mcs", "configured_mcs"), [(2, 25), (25, 2), (12, 25)])
def test_the_common_phase_does_not_rest_on_the_configured_mcs(sent_mcs, configured_mcs):
    rng, layout = np.random.default_rng(2), SlotLayout(8, mcs=sent_mcs)
    phases = 0.2 * rng.standard_normal(14)
    phases[[2, 11]] = 0
    grid = received(rng, layout, fading(rng, 4, 8, ECHOES) * np.exp(1j * phases)[:, None], 22)
    found = ReceivedSlot.of(grid, replace(layout, mcs=configured_mcs), 3).phases
    np.testing.assert_allclose(found, phases, atol=0.04)
