"""These are the options that NR adds to an analysis, to a sweep and to the emulator's scene."""

import re
from typing import Annotated

from analysis import units
from analysis.options import Option, between, word


def _identity(value: object) -> object:
    """Read a number, which may be in hexadecimal, as the logs of a base station give it."""
    text = word(value)
    if isinstance(text, str) and re.fullmatch("0x[0-9a-f]{1,8}", text):
        return int(text, 16)
    return units.NUMBER.parse(value)


class AnalysisOptions:
    """These options choose the snapshots' comb, and correct a capture's MCS and RNTI."""

    snapshots_from: Annotated[
        str,
        Option(
            "COMB", "In NR: auto, dmrs, empty or both.", {}, word, ("auto", "both", "dmrs", "empty")
        ),
    ] = "auto"
    """In NR, [which comb](nr-receiver.md#snapshots) gives the snapshots."""
    mcs: Annotated[
        int | None, Option("N", "In NR: decode with this MCS, not the stored one.", between(0, 28))
    ] = None
    """In NR, the receiver [decodes with this MCS](nr-receiver.md#when-nothing-decodes), in place of
    the capture's. What is sent does not change. Unset, it is that of `[nr]`."""
    mcs_table: Annotated[int | None, Option("N", "Its MCS table, 1 or 2.", between(1, 2))] = None
    """Likewise for the MCS table."""
    rnti: Annotated[
        int | None,
        Option("N", "In NR: decode with this RNTI, such as 0x4601.", between(0, 65535), _identity),
    ] = None
    """Likewise for the RNTI."""


class SweepOptions:
    """These options set the modulation and the coding of a sweep's slots."""

    mcs: Annotated[int, Option("N", "The MCS of the NR slots.", between(0, 28))] = 14
    mcs_table: Annotated[int, Option("N", "Its MCS table, 1 or 2.", between(1, 2))] = 1


class SceneOptions:
    """This key says on which comb the neighbours send their DM-RS, against our user's."""

    dmrs_comb: Annotated[str, Option(parse=word, choices=("same", "other", "mixed"))] = "same"
    """With `signal = "pusch"`, the neighbours' DM-RS is on the same comb as the user's, on the
    other, or cell by cell on each in turn."""
