"""This module reads the file of beams that an array can take."""

import os

import numpy as np

from analysis.hybrid.codebook import Codebook
from calibration.setup import Setup


def load_codebook(path: str | os.PathLike[str], setup: Setup) -> Codebook:
    """Return the codebook in that file, for the array of `setup`."""
    weights = np.load(path, allow_pickle=False)["weights"]
    return Codebook(weights, np.arange(len(weights)))
