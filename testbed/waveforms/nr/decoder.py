"""This is a compiled, layered LDPC decoder, whose inner loops run over the lifting size.

Each check uses the approximate-min* rule (Jones, Valles, Smith and Villasenor, MILCOM 2003): its
least reliable bit gets the message of belief propagation, and all others share one magnitude.
That rule needs soft bits on their true scale, which `rescaled` restores.
"""

from typing import Any

import numpy as np

from analysis._jit.decorators import compiled, compiled_helper
from analysis.numerics import IntArray, RealArray
from testbed.waveforms.nr.ldpc import CORE_ROWS, LdpcCode

#: This bounds the time of a block that keeps improving and never passes.
MAX_ITERATIONS = 25
#: Decoding is hopeless after this many iterations in which the checks' mean reliability has not
#: grown by this factor, and by this much.
_PATIENCE, _GROWTH, _PROGRESS = 3, 1.04, 0.003
#: Soft bits are clipped here, so that the checks can still overrule a wrong one.
_SUREST_SOFT_BIT = 30.0
_ZERO, _ONE, _SUREST_MESSAGE = np.float32(0), np.float32(1), np.float32(60)
#: A filler bit is a zero that no message can overrule. A belief near zero has decided nothing.
_FILLER, _UNDECIDED = np.float32(1000), np.float32(1e-3)
#: The parabola max(knee - slope x, 0)^2 stands in for log(1 + exp(-x)).
_KNEE, _SLOPE = np.float32(0.82), np.float32(0.24)
#: At the threshold, the soft bits hold 1 + this * (1 - rate) times the message's information.
_EXCESS_INFORMATION = 0.25
#: Bisection takes these steps in octaves: from any scale of a float, down to 4%.
_OCTAVE_STEPS = 64 * 0.5 ** np.arange(11)


def rescaled(soft_bits: RealArray, message_bits: int) -> RealArray:
    """Return log-likelihood ratios of any common scale, brought to that of the code's threshold.

    The scale matters only near the threshold, and there the soft bits hold a little more
    information than the message has bits. So the result does not depend on a common error in
    the receiver's SINRs. It is all zeros if too few bits were received.
    """
    values = soft_bits.astype(np.float32)
    # The leading bits of a float sort it into one of four bins an octave.
    counts = np.bincount(np.abs(values).view(np.int32).ravel() >> 21)
    bins = np.flatnonzero(counts[4:]) + 4
    counts = counts[bins]
    received = counts.sum()
    if received < message_bits:
        return np.zeros_like(values)
    magnitudes = ((bins << 21) + (1 << 20)).astype(np.int32).view(np.float32).astype(float)
    wanted_entropy = received - message_bits * (
        1 + _EXCESS_INFORMATION * (1 - message_bits / received)
    )
    octaves = 0.0
    for step in _OCTAVE_STEPS:
        ratios = magnitudes * 2**octaves
        odds = np.exp(-ratios)
        entropy = counts @ (np.log1p(odds) + ratios * odds / (1 + odds)) / np.log(2)
        octaves += step if entropy > wanted_entropy else -step
    scaled: RealArray = np.clip(soft_bits * 2**octaves, -_SUREST_SOFT_BIT, _SUREST_SOFT_BIT)
    return scaled.astype(np.float32)


def decode_block(
    code: LdpcCode, soft_bits: RealArray, crc_weights: IntArray, limit: int = MAX_ITERATIONS
) -> tuple[bool, IntArray, int]:
    """Decode one code block, and return whether its CRC holds, its bits, and the iterations.

    `soft_bits` is (width * lifting,), from `rescaled`, and positive for a zero. `crc_weights` has
    one entry for each bit of the message.
    """
    size, count = code.lifting, len(crc_weights)
    bits = np.zeros(count, np.uint8)
    if not soft_bits.any():
        return False, bits, 0
    beliefs = np.empty((code.width, 2, size), np.float32)
    filled = soft_bits.copy()
    filled[count : code.message_columns * size] = _FILLER
    beliefs[:] = filled.reshape(-1, 1, size)
    # A row whose own parity was not sent has nothing to say.
    used = np.count_nonzero(beliefs[code.message_columns :, 0], axis=1)
    used[:CORE_ROWS] = 1
    passed, iterations = _iterate(
        beliefs.reshape(code.width, -1),
        # The sparse rows come first, since they are the first to recover the unsent columns.
        np.flatnonzero(used)[::-1].copy(),
        code.row_starts,
        code.columns,
        code.shifts,
        crc_weights,
        limit,
        np.zeros((len(code.columns), size), np.float32),
        np.empty((5, size), np.float32),
        np.zeros(code.width, np.int64),
        bits,
    )
    return passed, bits, iterations


@compiled_helper
def _combine(first: Any, second: Any) -> Any:
    """Return the reliability of the sum of two bits whose reliabilities are a and b.

    It is the textbook min(a, b) + g(a + b) - g(|a - b|), with a parabola for g = log(1 + exp(-x)).
    """
    far, near = _KNEE - _SLOPE * (first + second), _KNEE - _SLOPE * abs(first - second)
    far, near = far if far > _ZERO else _ZERO, near if near > _ZERO else _ZERO
    return (first if first < second else second) + (far * far - near * near)


@compiled_helper
def _decide(beliefs: RealArray, rotations: IntArray, crc_weights: IntArray, bits: IntArray) -> bool:
    """Fill in `bits`, and check them. Undecided bits fail, as all zeros would pass any CRC."""
    size = beliefs.shape[1] // 2
    remainder, decided = 0, True
    for column in range((len(bits) + size - 1) // size):
        start, offset = np.uint64(column * size), np.uint64(size - rotations[column])
        for i in range(np.uint64(min(size, len(bits) - column * size))):
            belief = beliefs[column, offset + np.uint64(i)]
            bits[start + np.uint64(i)] = belief < _ZERO
            remainder ^= crc_weights[start + np.uint64(i)] * (belief < _ZERO)
            decided &= abs(belief) > _UNDECIDED
    return decided and remainder == 0


@compiled
def _iterate(
    beliefs: RealArray,
    rows: IntArray,
    row_starts: IntArray,
    columns: IntArray,
    shifts: IntArray,
    crc_weights: IntArray,
    limit: int,
    messages: RealArray,
    scratch: RealArray,
    rotations: IntArray,
    bits: IntArray,
) -> tuple[bool, int]:
    """Iterate over the rows, fill in `bits`, and return whether they pass and the iterations.

    Each column of `beliefs` is stored twice over, so that any cyclic shift of it is contiguous. It
    stays as its last row shifted it, which `rotations` remembers.
    """
    size = messages.shape[1]
    least, rest, whole, signs, parities = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    best, stalled, iteration = 0.0, 0, 0
    while iteration < limit:
        iteration += 1
        reliability, failing_core = _ZERO, 0
        for row in rows:
            for i in range(size):
                least[i] = rest[i] = _SUREST_MESSAGE
                signs[i] = parities[i] = _ONE
            for edge in range(row_starts[row], row_starts[row + 1]):
                column, message = columns[edge], messages[edge]
                offset = shifts[edge] - rotations[column]
                source = beliefs[column, offset + size if offset < 0 else offset :]
                for i in range(size):
                    belief, low, sign, parity = source[i], least[i], signs[i], parities[i]
                    extrinsic = belief - message[i]
                    magnitude = abs(extrinsic)
                    message[i] = extrinsic
                    parities[i] = -parity if belief < _ZERO else parity
                    signs[i] = -sign if extrinsic < _ZERO else sign
                    least[i] = magnitude if magnitude < low else low
                    rest[i] = _combine(rest[i], magnitude if magnitude > low else low)
            count = 0
            for i in range(size):
                whole[i] = _combine(rest[i], least[i]) * signs[i]
                reliability += whole[i]
                rest[i] *= signs[i]
                count += parities[i] < _ZERO
            failing_core += count if row < CORE_ROWS else 0
            for edge in range(row_starts[row], row_starts[row + 1]):
                column, message = columns[edge], messages[edge]
                rotations[column] = shifts[edge]
                target, copy = beliefs[column], beliefs[column, size:]
                for i in range(size):
                    extrinsic, to_least, to_others = message[i], rest[i], whole[i]
                    reply = to_least if abs(extrinsic) == least[i] else to_others
                    reply = -reply if extrinsic < _ZERO else reply
                    message[i] = reply
                    target[i] = copy[i] = extrinsic + reply
        stalled += 1
        if reliability > _GROWTH * best + _PROGRESS * len(rows) * size:
            best, stalled = float(reliability), 0
        hopeless = stalled >= _PATIENCE
        last = hopeless or iteration == limit
        if (failing_core == 0 or last) and _decide(beliefs, rotations, crc_weights, bits):
            return True, iteration
        if hopeless:
            break
    return False, iteration
