"""The BLER counts the slots that interference spoils, and not those with another grant."""

from dataclasses import replace

import numpy as np
import pytest

import testbed
from analysis.numerics import complex_normal
from testbed.config.tables import AnalysisConfig
from testbed.waveforms.nr.grants import NO_GRANT_FITS, OTHER_ALLOCATION
from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.nr.reception import take_apart
from testbed.waveforms.nr.waveform import Pusch
from tests.nr_link import fading, received, sent_slot
from tests.support import preset

ECHOES = ((0, 0.2e-6, 0.9e-6), (1, 0.5, 0.1))
LAYOUT = SlotLayout(8, mcs=12)


def heard(layout, snr_db):
    rng = np.random.default_rng(3)
    return received(rng, layout, fading(rng, 4, layout.blocks, ECHOES), snr_db)


def apart(grid, layout=LAYOUT):
    return take_apart(grid, layout, 3, 5e-4, AnalysisConfig())


def decoded(grid, layout=LAYOUT):
    return apart(grid, layout).decode(np.eye(4)[None])


@pytest.mark.parametrize(
    ("grant", "snr_db", "words"),
    [
        ({"mcs": 13}, 15, "MCS 13 of table 1"),
        ({"mcs": 2}, -4, "MCS 2 of table 1"),  # The configured MCS would have no SINR to spare.
        ({"mcs": 27}, 22, "MCS 27 of table 1"),
        ({"mcs": 22, "mcs_table": 2}, 25, "MCS 22 of table 2"),
        ({"redundancy_version": 3}, 15, "MCS 12 of table 1 at redundancy version 3"),
        ({"mcs": 1, "redundancy_version": 2}, 5, "MCS 1 of table 1 at redundancy version 2"),
    ],
)
def test_a_slot_is_decoded_with_the_grant_that_it_had(grant, snr_db, words):
    sent = replace(LAYOUT, **grant)
    grid = heard(sent, snr_db)
    found, weights = decoded(grid), np.ones(4)
    assert (found.passed, found.bits) == (True, sent.coder.size)
    assert (found.findings.other_grant, found.findings.set_aside) == (words, None)
    assert apart(grid).sinr(0, weights) == pytest.approx(apart(grid, sent).sinr(0, weights))


@pytest.mark.parametrize(
    ("grant", "reason"),
    [
        ({"rnti": 9}, NO_GRANT_FITS),
        ({"rnti": 9, "mcs": 20}, NO_GRANT_FITS),
        ({"mcs": 16, "redundancy_version": 1}, NO_GRANT_FITS),
        ({"symbols": 13}, OTHER_ALLOCATION),
        ({"blocks": 5}, OTHER_ALLOCATION),
        ({"blocks": 3, "first_block": 4}, OTHER_ALLOCATION),
    ],
)
def test_a_slot_that_fails_with_sinr_to_spare_is_set_aside(grant, reason):
    rng, sent = np.random.default_rng(4), replace(LAYOUT, **grant)
    grid = np.zeros((14, 96), complex)
    grid[:, 12 * sent.first_block :][:, : 12 * sent.blocks] = sent_slot(rng, sent)
    found = decoded(10 * fading(rng, 4, 8, ECHOES) * grid + complex_normal(rng, 4, 14, 96))
    assert (found.passed, found.findings.set_aside) == (False, reason)


@pytest.mark.parametrize("mcs", [0, 12, 27])
@pytest.mark.parametrize(
    "place", [np.s_[:, :], np.s_[3:11, :], np.s_[4:7, :], np.s_[:, :60], np.s_[3:11, 24:]]
)
def test_a_slot_that_interference_spoils_is_never_set_aside(mcs, place):
    """The interferer has the user's own channel, so no combiner can null it."""
    rng, layout = np.random.default_rng(mcs), replace(LAYOUT, mcs=mcs)
    sent = sent_slot(rng, layout)
    sent[place] += 30 * complex_normal(rng, 14, 96)[place]
    found = decoded(30 * fading(rng, 4, 8, ECHOES) * sent + complex_normal(rng, 4, 14, 96), layout)
    assert (found.findings.other_grant, found.findings.set_aside) == (None, None)


def test_a_slot_of_a_higher_modulation_needs_sinr_to_spare_for_that():
    found = decoded(heard(replace(LAYOUT, mcs=27), 3), replace(LAYOUT, mcs=0))
    assert (found.passed, found.findings.set_aside) == (False, None)


def recorded(tmp_path, grants):
    """Return a capture with a slot for each change to the grant, under an interferer 10 dB up."""
    config, rng = preset("nr-b210", array__elements=4), np.random.default_rng(5)
    pusch = Pusch.configured(config)
    slots = [
        pusch.carrier.modulate(sent_slot(rng, replace(pusch.layout, **grant), slot), slot)
        for slot, grant in enumerate(grants)
    ]
    user = np.pad(np.concatenate(slots), 500)
    samples = 10 * user / user.std() + complex_normal(rng, 4, len(user))
    samples += 30 * np.exp(1j * np.arange(4))[:, None] * complex_normal(rng, len(user))
    np.save(tmp_path / "run.npy", (1e-3 * samples).astype(np.complex64))
    testbed.import_recording(
        [tmp_path / "run.npy"], tmp_path / "run.h5", config=config, find_frames=True
    )
    return tmp_path / "run.h5"


@pytest.mark.slow
def test_the_same_slots_are_set_aside_whichever_estimators_are_named(tmp_path):
    path = recorded(tmp_path, [{}, {"mcs": 12}, {"rnti": 7}, {}])
    results = [
        testbed.analyze(path, estimators="mrc", workers=1),
        testbed.analyze(path, estimators="fml-pooled", workers=1),
        testbed.replay(path, estimators="mrc,fml-pooled"),
    ]
    for printed in (one.to_json() for one in results):
        assert (printed["slots_set_aside"], printed["set_aside_reasons"]) == (1, {NO_GRANT_FITS: 1})
        said = " ".join(printed["warnings"])
        assert "1 of 4 slots, which failed with SINR to spare" in said
        assert "MCS 12 of table 1 in 1" in said
        blers = {name: one["bler"] for name, one in printed["estimators"].items()}
        assert blers.items() <= {"mrc": 1, "fml-pooled": 0}.items()


def test_a_bler_of_slots_that_were_all_set_aside_is_not_laid_on_the_interference(tmp_path):
    result = testbed.analyze(recorded(tmp_path, [{"rnti": 7}] * 2), estimators="fml", workers=1)
    figures = result.to_json()["estimators"]["fml"]
    assert (figures["bler"], figures["goodput_bps"], result.slots_set_aside) == (1, 0, 2)
    assert "say nothing of the interference" in " ".join(result.warnings)


def test_slots_that_were_set_aside_before_the_first_sound_one_do_not_count(tmp_path):
    result = testbed.analyze(recorded(tmp_path, [{"rnti": 7}, {}]), estimators="fml", workers=1)
    assert (result.estimators["fml"].bler, result.slots_set_aside) == (0, 1)
