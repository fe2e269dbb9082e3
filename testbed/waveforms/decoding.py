"""This module holds what came of decoding a frame, and what another MCS would have given."""

from dataclasses import dataclass

from analysis.numerics import ComplexArray, IntArray, RealArray


@dataclass(frozen=True)
class Findings:
    """Findings are what a frame shows of itself. They are the same for every estimator.

    other_grant: how it was coded, in words, if not as configured.
    set_aside: why it says nothing of the BLER, if it failed with SINR to spare.
    remarks: warnings, each of which completes "In 3 of 10 slots, ...".
    """

    other_grant: str | None = None
    set_aside: str | None = None
    remarks: tuple[str, ...] = ()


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
    findings: Findings = Findings()
