"""Our coded bits and slots equal those of other implementations.

Their vectors are not in this repository. So each comparison has a twin that needs none, and holds
the SHA-256 of our output for the same settings. With TESTBED_DATA set, the vectors vouch for those
digests. If a digest fails, the code is wrong: never renew one without the vectors.
"""

import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from scipy.io import loadmat

from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.nr.mcs import MCS_TABLES, Mcs, block_size
from testbed.waveforms.nr.transport import TransportCoder


class BlockCase(NamedTuple):
    """A BlockCase holds the settings of one of MATLAB's transport blocks."""

    table: int
    index: int
    bits_per_symbol: int
    rate_1024: float
    blocks: int
    coded_bits: int
    versions: tuple[int, ...]


class SlotCase(NamedTuple):
    """A SlotCase holds the settings of one of Sionna's slots, and two digests.

    dmrs_digest: of the slot's DM-RS and of where its data lie, which no payload changes.
    grid_digest: of the whole slot, with `hashed_payload` in place of Sionna's random bits.
    """

    layout: SlotLayout
    slot: int
    dmrs_digest: str
    grid_digest: str


ALL, TWO = (0, 2, 3, 1), (0, 2)
BLOCK_CASES = [
    BlockCase(2, 0, 2, 120, 16, 4992, TWO),
    BlockCase(2, 0, 2, 120, 25, 7200, TWO),
    BlockCase(2, 1, 2, 193, 8, 1536, ALL),
    BlockCase(2, 3, 2, 449, 175, 33600, ALL),
    BlockCase(2, 5, 4, 378, 75, 43200, TWO),
    BlockCase(2, 9, 4, 616, 19, 9120, TWO),
    BlockCase(2, 9, 4, 616, 76, 29184, ALL),
    BlockCase(2, 9, 4, 616, 100, 57600, ALL),
    BlockCase(2, 10, 4, 658, 17, 7752, TWO),
    BlockCase(2, 10, 4, 658, 107, 48792, ALL),
    BlockCase(2, 13, 6, 567, 35, 22680, ALL),
    BlockCase(2, 13, 6, 567, 158, 102384, ALL),
    BlockCase(2, 14, 6, 616, 21, 15120, ALL),
    BlockCase(2, 14, 6, 616, 54, 50544, ALL),
    BlockCase(2, 15, 6, 666, 37, 29304, ALL),
    BlockCase(2, 16, 6, 719, 56, 50400, ALL),
    BlockCase(2, 20, 8, 682.5, 48, 43776, TWO),
    BlockCase(2, 22, 8, 754, 2, 1824, ALL),
    BlockCase(2, 24, 8, 841, 46, 57408, ALL),
    BlockCase(2, 25, 8, 885, 32, 24576, ALL),
    BlockCase(2, 26, 8, 916.5, 60, 69120, ALL),
    BlockCase(2, 27, 8, 948, 13, 11232, ALL),
    BlockCase(3, 4, 2, 78, 11, 2376, ALL),
    BlockCase(3, 6, 2, 120, 22, 6600, ALL),
    BlockCase(3, 6, 2, 120, 28, 5712, ALL),
    BlockCase(3, 7, 2, 157, 170, 53040, ALL),
    BlockCase(3, 8, 2, 193, 33, 7920, ALL),
    BlockCase(3, 11, 2, 379, 3, 792, ALL),
    BlockCase(3, 11, 2, 379, 117, 28080, ALL),
    BlockCase(3, 12, 2, 449, 88, 24288, ALL),
    BlockCase(3, 13, 2, 526, 23, 4968, ALL),
    BlockCase(3, 13, 2, 526, 32, 5376, ALL),
    BlockCase(3, 13, 2, 526, 98, 18816, ALL),
    BlockCase(3, 13, 2, 526, 182, 34944, ALL),
    BlockCase(3, 14, 2, 602, 57, 12312, TWO),
    BlockCase(3, 17, 4, 434, 15, 6480, ALL),
    BlockCase(3, 17, 4, 434, 90, 51840, TWO),
    BlockCase(3, 18, 4, 490, 70, 31920, ALL),
    BlockCase(3, 19, 4, 553, 5, 3120, ALL),
    BlockCase(3, 20, 4, 616, 117, 67392, ALL),
    BlockCase(3, 22, 6, 466, 116, 70992, ALL),
    BlockCase(3, 23, 6, 517, 15, 10800, TWO),
    BlockCase(3, 23, 6, 517, 33, 19008, TWO),
    BlockCase(3, 23, 6, 517, 84, 54432, TWO),
    BlockCase(3, 23, 6, 517, 93, 53568, TWO),
    BlockCase(3, 25, 6, 616, 20, 15840, ALL),
    BlockCase(3, 28, 6, 772, 26, 23400, TWO),
]
#: This is the digest of every case's coded bits, at each of its redundancy versions, end to end.
CODED_BITS_DIGEST = "f205e6c930568137ccd89ff84c85d02dbdc7781a43c01e015da0efe0deb759c7"
#: MATLAB's cases repeat these bits as their payload.
MATLAB_PATTERN = (1, 0, 0, 1)

SLOT_CASES = [
    SlotCase(
        SlotLayout(
            blocks=24,
            mcs=14,
            mcs_table=1,
            cell_id=1,
            rnti=4660,
            dmrs_additional_position=1,
            cdm_groups_without_data=2,
        ),
        slot=0,
        dmrs_digest="91202b2c17c423e2d00c067ab272134729d81e968c0d9feeec25aedb0a6a396b",
        grid_digest="94da98cf510bc302a58c5c5354309316e1136f6bf00f89f61a98a65f129c2754",
    ),
    SlotCase(
        SlotLayout(
            blocks=32,
            mcs=5,
            mcs_table=1,
            cell_id=503,
            rnti=17,
            dmrs_additional_position=0,
            cdm_groups_without_data=1,
        ),
        slot=41,
        dmrs_digest="f7d63489b6a58ffdf6b18314010fcf7bf47405a2449afaae7056b0a6d0968364",
        grid_digest="26b29e9505efbeee3eb501245ee7e53635cc5fd1b1a9f0210df349be596e8aaf",
    ),
    SlotCase(
        SlotLayout(
            blocks=6,
            mcs=28,
            mcs_table=1,
            cell_id=1,
            rnti=17921,
            dmrs_additional_position=2,
            cdm_groups_without_data=2,
        ),
        slot=7,
        dmrs_digest="b04d16709d2984a155b75968ceb5437e83f6288bb0a0f1458353c19d4f6d4d73",
        grid_digest="1462d38dce5c217f6abcc87c1c9a4dfc22089c78f19f2bcd5d4ef2dd6c4442d6",
    ),
    SlotCase(
        SlotLayout(
            blocks=11,
            mcs=20,
            mcs_table=2,
            cell_id=1007,
            rnti=65000,
            dmrs_additional_position=3,
            cdm_groups_without_data=2,
        ),
        slot=13,
        dmrs_digest="ce4688d96549e2b3ddf1aaa1105a6b3e309acb4ebd3d9e198d1c555a1bfe8734",
        grid_digest="76f8906566df39101fab294f4b59282f5c8ef3eee53ef68386398f01cc037f50",
    ),
    SlotCase(
        SlotLayout(
            blocks=4,
            mcs=9,
            mcs_table=1,
            cell_id=42,
            rnti=1,
            dmrs_additional_position=1,
            cdm_groups_without_data=1,
        ),
        slot=9,
        dmrs_digest="89a76857da83b4dd7c92decadf07a603f930a3d2f1a29417410ae19f8fa924e9",
        grid_digest="20bf4e3eb1e97533e52ee201c9090ec01cb14691672e6a1270d81191db925139",
    ),
]
#: This slot's target rate is 0.663, so the standard asks for graph 2. Its actual rate is 0.692, for
#: which Sionna takes graph 1.
OTHER_GRAPH_CASE = 4
#: I and Q are rounded to these steps. They tell all the levels of 256-QAM apart, and `steps` checks
#: that no value is so near to a boundary that a processor's own rounding could move it across.
STEPS_PER_UNIT, ROUNDING_MARGIN = 100, 0.01


def digest(*arrays):
    """Return the SHA-256 of arrays of small integers, which is the same on every processor."""
    return hashlib.sha256(b"".join(np.asarray(a, "<i2").tobytes() for a in arrays)).hexdigest()


def steps(grid):
    """Return I and Q as whole numbers of steps."""
    exact = STEPS_PER_UNIT * np.stack([grid.real, grid.imag])
    assert np.abs(exact - np.rint(exact)).max() < 0.5 - ROUNDING_MARGIN
    return np.rint(exact)


def dmrs_digest(grid, layout):
    """Return the digest of a grid with each data symbol replaced by 1."""
    return digest(steps(np.where(layout.data_mask, grid != 0, grid)))


def hashed_payload(size):
    """Return bits that look random, and that no library's version can change."""
    return np.unpackbits(np.frombuffer(hashlib.shake_128(b"payload").digest(size), "u1"))[:size]


def our_coded_bits(case):
    """Return our coded bits for MATLAB's payload, at each of the case's redundancy versions."""
    mcs, count = Mcs(case.bits_per_symbol, case.rate_1024), case.coded_bits // case.bits_per_symbol
    if case.table in MCS_TABLES:
        assert MCS_TABLES[case.table][case.index] == mcs
    size = block_size(mcs, case.blocks, count // case.blocks)
    payload = np.resize(MATLAB_PATTERN, size)
    return [TransportCoder(size, mcs, count, one).coded_bits(payload) for one in case.versions]


def matlab_cases(data):
    """Return the settings, the payload and the coded bits of MATLAB's cases, sorted by settings."""
    cases = []
    for path in (data / "nr" / "transport-blocks").glob("*.mat"):
        file = loadmat(path)
        coded = file["codedULSCH_out"]
        settings = BlockCase(
            table=file["mcstableidx"].item(),
            index=file["imcs"].item(),
            bits_per_symbol=file["Qm"].item(),
            rate_1024=file["TargetCodeRateby1024"].item(),
            blocks=file["PRBSet"].size,
            coded_bits=coded.shape[1],
            versions=tuple(file["rv_out"][0].tolist()),
        )
        cases.append((settings, file["trblk_out"][0], coded))
    return sorted(cases, key=lambda case: case[0])


def sionna_case(data, index):
    """Return the layout, the slot's number, the payload and the grid of one of Sionna's slots."""
    case = dict(np.load(data / "nr" / "slots" / f"slot{index}.npz"))
    grid, bits, slot = case.pop("grid"), case.pop("bits"), int(case.pop("slot"))
    del case["subcarrier_spacing_hz"]
    return SlotLayout(**{name: int(value) for name, value in case.items()}), slot, bits, grid


def grid_digest(layout, slot):
    """Return the digest of our slot, with the base graph that Sionna would choose."""
    sionna = replace(layout, graph_by_actual_rate=True)
    return digest(steps(sionna.grid(slot, hashed_payload(layout.coder.size))))


def test_transport_blocks_have_the_digest_of_matlabs():
    coded = [bits for case in BLOCK_CASES for bits in our_coded_bits(case)]
    assert digest(*coded) == CODED_BITS_DIGEST


def test_transport_blocks_match_matlab(data):
    cases = matlab_cases(data)
    assert len(cases) == 47
    assert [settings for settings, _, _ in cases] == BLOCK_CASES
    assert digest(*(coded for _, _, coded in cases)) == CODED_BITS_DIGEST
    for settings, payload, coded in cases:
        mcs = Mcs(settings.bits_per_symbol, settings.rate_1024)
        per_block = settings.coded_bits // mcs.bits_per_symbol // settings.blocks
        size = block_size(mcs, settings.blocks, per_block)
        assert np.array_equal(payload, np.resize(MATLAB_PATTERN, size)), settings
        assert np.array_equal(our_coded_bits(settings), coded), settings


@pytest.mark.parametrize("index", range(len(SLOT_CASES)))
def test_slots_have_the_digests_that_sionnas_vouch_for_and_decode(index):
    case = SLOT_CASES[index]
    layout, bits = case.layout, hashed_payload(case.layout.coder.size)
    assert dmrs_digest(layout.grid(case.slot, bits), layout) == case.dmrs_digest
    assert grid_digest(layout, case.slot) == case.grid_digest
    grid = replace(layout, graph_by_actual_rate=True).grid(case.slot, bits)
    check_decoding(layout, case.slot, bits, grid, index == OTHER_GRAPH_CASE)


@pytest.mark.parametrize("index", range(len(SLOT_CASES)))
def test_slots_match_sionna_and_decode(data, index):
    case, (layout, slot, bits, grid) = SLOT_CASES[index], sionna_case(data, index)
    assert (layout, slot) == (case.layout, case.slot)
    assert dmrs_digest(grid, layout) == case.dmrs_digest
    # The encoder that gives Sionna's grid for Sionna's bits gives the digest for ours.
    assert np.abs(replace(layout, graph_by_actual_rate=True).grid(slot, bits) - grid).max() < 1e-6
    assert grid_digest(layout, slot) == case.grid_digest
    check_decoding(layout, slot, bits, grid, index == OTHER_GRAPH_CASE)


def check_decoding(layout, slot, bits, grid, other_graph):
    """Assert that the grid decodes, and is the standard's unless it has the other base graph."""
    assert np.allclose(layout.grid(slot, bits), grid) == (not other_graph)
    result = layout.coder.decode(grid[layout.data_mask], 100.0)
    assert result.passed
    assert result.other_graph == other_graph
    assert np.array_equal(result.payload, bits)
