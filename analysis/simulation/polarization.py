"""This module draws how strongly each ray reaches an array's two polarizations.

A transmitter has one linear antenna at a random tilt t. As in 3GPP TR 38.901, section 7.5, a ray
couples its two components through a matrix of random phases, with the cross terms k weaker:

    [[e^(i p1), k e^(i p2)], [k e^(i p3), e^(i p4)]] [cos t, sin t]^T.

A direct ray keeps its polarization, and has the matrix diag(1, -1).
"""

import numpy as np

from analysis.numerics import ComplexArray

#: The co-polar power over the cross-polar, for the paper's rays. CDL-B and CDL-E have it too.
RAYS_XPR_DB = 8.0


def polarization_gains(
    rng: np.random.Generator,
    polarization: tuple[int, ...],
    shape: tuple[int, int],
    xpr_db: float = RAYS_XPR_DB,
    direct: bool = False,
) -> ComplexArray:
    """Return the (elements, *shape) factors on one transmitter's rays, of unit mean power.

    polarization: 0 or 1 for each element. If it is empty, nothing is drawn, and the factor is 1.
    direct: the first row of rays is the line of sight.
    """
    if not polarization:
        return np.ones((1, *shape), dtype=complex)
    tilt, cross = rng.uniform(0, np.pi), 10 ** (-xpr_db / 20)
    coupling = np.exp(2j * np.pi * rng.random((*shape, 2, 2))) * [[1, cross], [cross, 1]]
    coupling /= np.hypot(1, cross)
    if direct:
        coupling[0] = np.diag([1, -1])
    gains = np.sqrt(2) * coupling @ [np.cos(tilt), np.sin(tilt)]
    return np.asarray(np.moveaxis(gains, -1, 0)[list(polarization)])
