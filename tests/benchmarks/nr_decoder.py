"""The NR decoder and its SINR mapping: python -m tests.benchmarks.nr_decoder [PART ...]

The parts are `speed`, `loss` (against belief propagation), `ladder` (the mapping against real
decoding) and `fit` (the weights of the mapping's gap, on other allocations than `ladder` tries).
"""

import sys
import timeit

import numpy as np
from threadpoolctl import threadpool_limits

from testbed.waveforms.nr.decoder import decode_block, rescaled
from testbed.waveforms.nr.ladder import McsLadder, capacity_sinr_db, gap_terms
from testbed.waveforms.nr.layout import SlotLayout
from testbed.waveforms.nr.mcs import Mcs
from testbed.waveforms.nr.transport import TransportCoder
from tests.testbed.waveforms.nr.test_coding import (
    PROFILES,
    belief_propagation,
    ladder_error_db,
    received,
    threshold_db,
)


def best_ms(work, repeat=30):
    return 1e3 * min(timeit.repeat(work, number=1, repeat=repeat))


def speed():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(32, 32)) + 1j * rng.normal(size=(32, 32))
    matrix = matrix @ matrix.conj().T
    coder = TransportCoder(8424, Mcs(2, 1024 / 3), 12672)
    payload = rng.integers(0, 2, coder.size)
    symbols = received(coder.symbols(payload), 0.72, rng)
    ratios = rescaled(coder.soft_codewords(symbols, 0.72)[0], 8448)
    weights = coder.crc.weights(8448)
    eigh = best_ms(lambda: np.linalg.eigh(matrix))
    iterations = decode_block(coder.code, ratios, weights, 10)[2]
    block = best_ms(lambda: decode_block(coder.code, ratios, weights, 10))
    print(f"8448 bits, {iterations} iterations: {block:.2f} ms, {block / eigh:.1f} times eigh")
    print(f"soft bits: {best_ms(lambda: rescaled(coder.soft_codewords(symbols, 1), 8448)):.2f} ms")
    layout = SlotLayout(273, mcs=27, mcs_table=2)
    payload = rng.integers(0, 2, layout.coder.size)
    wall = best_ms(lambda: [layout.grid(slot, payload) for slot in range(80)], 1)
    print(f"80 slots of 273 blocks at 256-QAM: {wall:.0f} ms")
    ladder, sinrs = McsLadder(layout), 10 ** rng.uniform(-3, 5, 3000)
    print(f"margins of 3000 SINRs: {best_ms(lambda: ladder.margins_db(sinrs)):.2f} ms")


def loss():
    for blocks, mcs in (4, 0), (8, 4), (12, 9), (8, 14), (8, 20), (6, 28):
        coder = SlotLayout(blocks, mcs=mcs).coder
        ours, plain = threshold_db(coder), threshold_db(coder, decode=belief_propagation)
        print(
            f"{blocks} blocks, MCS {mcs}: {ours:.2f} dB, {ours - plain:+.2f} dB from the reference"
        )


def ladder():
    print("blocks, table, MCS, and the error in dB on", ", ".join(PROFILES))
    for blocks in 2, 24, 273:
        for table, mcs in (1, 0), (1, 7), (1, 14), (1, 20), (1, 28), (2, 21), (2, 27):
            layout = SlotLayout(blocks, mcs=mcs, mcs_table=table)
            errors = [ladder_error_db(layout, name, 10 + 200 // blocks) for name in PROFILES]
            print(blocks, table, mcs, *(f"{error:+.2f}" for error in errors))


def fit():
    schemes = [(1, mcs) for mcs in (0, 2, 5, 9, 10, 13, 16, 17, 22, 26, 28)] + [(2, 20), (2, 26)]
    terms, gaps = [], []
    for blocks in 1, 3, 10, 40, 120:
        for table, mcs in schemes:
            coder = SlotLayout(blocks, mcs=mcs, mcs_table=table).coder
            terms.append(gap_terms(coder))
            gaps.append(threshold_db(coder, trials=10 + 100 // blocks) - capacity_sinr_db(coder))
    weights = np.linalg.lstsq(np.array(terms), np.array(gaps))[0]
    print("weights", weights.round(3).tolist())
    print(f"largest residual {np.abs(np.array(terms) @ weights - gaps).max():.2f} dB")


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in sys.argv[1:] or ["speed", "loss", "ladder"]:
            {"speed": speed, "loss": loss, "ladder": ladder, "fit": fit}[part]()
