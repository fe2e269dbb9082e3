"""This package has the frequency-selective channels, and finds a model by its name.

`link` says what every model must give. The models are `rays` (the paper's, with delays), `cdl`
(3GPP's, with its figures in `cdl_tables`) and `path_file` (the user's own). `cell` schedules the
neighbours' links on the blocks of a band. See docs/channels.md.
"""

from pathlib import Path

from analysis.errors import AnalysisError
from analysis.simulation.channels.cdl import Cdl
from analysis.simulation.channels.cdl_tables import PROFILES
from analysis.simulation.channels.link import ChannelModel
from analysis.simulation.channels.path_file import SUFFIXES, load_paths
from analysis.simulation.channels.rays import Rays

NAMES = ("rays", *PROFILES)


def channel_name(text: object) -> str:
    """Return a model's name in its usual spelling, or else a file's name as it was given."""
    given = str(text).strip()
    for name in NAMES:
        if "".join(filter(str.isalnum, given.lower())) == name.replace("-", ""):
            return name
    if Path(given).suffix.lower() not in SUFFIXES:
        raise AnalysisError(
            f"{given[:80]!r} is not a channel; give one of {', '.join(NAMES)}, "
            f"or a file of paths that ends in {' or '.join(SUFFIXES)}"
        )
    return given


def channel_model(name: str, rays: Rays) -> ChannelModel:
    """Return the model that a name from `channel_name` stands for.

    rays: the model to return for "rays". A CDL model takes its delay spread too.
    """
    if name == "rays":
        return rays
    return Cdl(name, rays.delay_spread_s) if name in PROFILES else load_paths(Path(name))
