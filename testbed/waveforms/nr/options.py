"""These are the options that NR adds to an analysis, to a sweep and to the emulator's scene."""

from typing import Annotated

from analysis.options import Option, between, word


class AnalysisOptions:
    """This option chooses the comb of the DM-RS symbols from which the snapshots are taken."""

    snapshots_from: Annotated[
        str,
        Option(
            "COMB", "In NR: auto, dmrs, empty or both.", {}, word, ("auto", "both", "dmrs", "empty")
        ),
    ] = "auto"


class SweepOptions:
    """These options set the modulation and the coding of a sweep's slots."""

    mcs: Annotated[int, Option("N", "The MCS of the NR slots.", between(0, 28))] = 14
    mcs_table: Annotated[int, Option("N", "Its MCS table, 1 or 2.", between(1, 2))] = 1


class SceneOptions:
    """This key says on which comb the neighbours send their DM-RS, against our user's."""

    dmrs_comb: Annotated[str, Option(parse=word, choices=("same", "other", "mixed"))] = "same"
