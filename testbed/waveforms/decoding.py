"""This module holds what came of decoding a frame, and what another MCS would have given."""

from dataclasses import dataclass

from analysis.numerics import ComplexArray, IntArray, RealArray


@dataclass(frozen=True)
class Decoding:
    """A Decoding is the result of decoding one frame.

    passed: the CRC holds. bits: the payload's size. symbols: some of the combiner's output.
    sizes: the payload's size at each MCS that link adaptation could have chosen.
    margins_db: by how much each of those would have decoded, at the SINRs that the data shows.
    """

    passed: bool
    bits: int
    air_time_s: float
    symbols: ComplexArray
    sizes: IntArray
    margins_db: RealArray
