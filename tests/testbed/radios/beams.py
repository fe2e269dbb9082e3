"""These helpers give the tests an array that takes only a beam's index."""

import numpy as np

_STEPS = np.exp(1j * np.pi * np.outer(np.arange(8) / 4 - 1, np.arange(4)))
#: 64 steered beams of a 4 by 4 panel.
BEAMS = np.kron(_STEPS, _STEPS)


def codebook_in(folder, beams=BEAMS):
    np.savez(folder / "beams.npz", weights=beams)
    return str(folder / "beams.npz")
