"""This is `auto` on dwells: it averages several models of the interference by their evidence.

One model is independent plane waves. Others give each interferer a free signature, whose prior is
the angular spectrum plus an array error; they hold when the calibration is off. The last give each
a main ray and coherent echoes. The method is our own; see docs/hybrid.md.
"""

import numpy as np

from analysis.hybrid.dwells import Dwells
from analysis.hybrid.signatures import Signatures, fit, fit_rays
from analysis.numerics import ComplexArray, RealArray, from_spectrum

#: The prior allows these shares of the power for array errors: a good calibration, and a poor one.
ARRAY_ERRORS = (0.002, 0.1)
#: Each count of interferers up to this costs one fit for each array error.
MAX_INTERFERERS = 6
#: Echoes are fitted for up to so many interferers, beyond which few dwells cannot tell them apart.
MAX_WITH_ECHOES = 3
#: They are fitted if the dwells hold at most so many values. More settle a free signature anyway.
MAX_VALUES_FOR_ECHOES = 256
#: A plane wave pays this much log-evidence for its angle and its power.
WAVE_COST = 2.5
#: The log-evidence is divided by this, because Laplace's approximation of it is rough.
TEMPERATURE = 1.5
#: This share of each signature's uncertainty is nulled too.
HEDGE = 0.6


def expected(
    dwells: Dwells, atoms: ComplexArray, spectrum: RealArray, waves: ComplexArray | None
) -> ComplexArray:
    """Return the (elements, elements) interference covariance, as a weighted mean of the models.

    R = sum_m w_m R_m, where w_m is proportional to exp(log-evidence_m / TEMPERATURE).

    atoms, spectrum: (elements, directions) steering vectors, and the power of each.
    waves: (waves, elements, polarizations), plane waves times their amplitudes, strongest first; or
        None where none were fitted.
    """
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(from_spectrum(atoms, spectrum)))
    values = np.maximum(values, 0.0)
    plain = (
        vectors * np.sqrt(values) if waves is None else waves.swapaxes(0, 1).reshape(len(atoms), -1)
    )
    count = min(int(np.count_nonzero(values > 1)), MAX_INTERFERERS)
    penalty = WAVE_COST * (2 * count if waves is None else plain.shape[1])
    fits = [Signatures(plain, 0 * vectors, dwells.about(plain)[1] + penalty)]
    for error in ARRAY_ERRORS:
        start = vectors * np.sqrt(values)
        for rank in range(count, 0, -1):
            root = vectors * np.sqrt((values + error * values.mean()) / rank)
            fits.append(fit(dwells, start[:, :rank], np.stack([root] * rank)))
            axes, strengths, _ = np.linalg.svd(fits[-1].found, full_matrices=False)
            start = axes * strengths
    if waves is not None and dwells.covariances.size <= MAX_VALUES_FOR_ECHOES:
        for rank in range(min(len(waves), MAX_WITH_ECHOES)):
            fits.append(fit_rays(dwells, waves[: rank + 1], atoms))
    costs = np.array([one.cost for one in fits])
    covariances = [one.found @ one.found.conj().T + HEDGE * one.uncertainty for one in fits]
    shares = np.exp((costs.min() - costs) / TEMPERATURE)
    return np.asarray(np.average(covariances, axis=0, weights=shares))
