"""This module finds the user's channel at the elements, from dwells that share no common phase."""

import numpy as np

from analysis.numerics import ComplexArray, RealArray, power

#: Phase retrieval has local optima, so it starts from so many of the better plane waves.
STARTS = 24
#: This bounds the Newton steps on the phases, which as a rule end earlier by `CONVERGED_RAD`.
PHASE_ROUNDS = 25
#: The phases are aligned so many times, each after so many rounds of learning the spectrum.
ALIGNMENTS, SPECTRUM_ROUNDS = 4, 3
#: The prior leaves this share of the user's power outside its plane waves, for calibration errors.
ARRAY_ERROR = 0.01
#: A step this short, 0.06°, is far below what a phase shifter can set.
CONVERGED_RAD = 1e-3
#: The damping is so many times the Hessian's most negative eigenvalue, which makes it positive.
DAMPING_MARGIN = 1.5
#: This share of the largest term keeps the Hessian regular along the common phase.
RIDGE = 1e-12
#: This stands in for zero in a division.
TINY = 1e-300


def _rotated(heard: ComplexArray, model: ComplexArray) -> ComplexArray:
    """Return each dwell of `heard` rotated to lie nearest the (..., dwells, chains) model."""
    phasors = np.exp(1j * np.angle((model * heard.conj()).sum(axis=-1, keepdims=True)))
    return np.asarray(heard * phasors)


def _align(
    heard: ComplexArray, rows: ComplexArray, prior: ComplexArray, starts: ComplexArray
) -> tuple[ComplexArray, RealArray]:
    """Return, from each start, the dwells rotated to be likelier under the prior, and a cost.

    The cost is y^H (B P B^H + I)^-1 y, for the rotated dwells y, the beams' `rows` B and the
    channel's `prior` covariance P.
    """
    precision = np.linalg.inv(rows @ prior @ rows.conj().T + np.eye(len(rows)))
    blocks = precision.reshape(*heard.shape, *heard.shape)
    form = np.einsum("kc,kcld,ld->kl", heard.conj(), blocks, heard)
    phasors = np.exp(1j * np.angle((starts * heard.conj()).sum(axis=-1)))
    off_diagonal, scale = form - np.diag(np.diagonal(form)), np.abs(form).max() * RIDGE + TINY
    for _ in range(PHASE_ROUNDS):  # Newton's method on the phases, kept to going downhill.
        terms = phasors.conj()[:, :, None] * off_diagonal * phasors[:, None]
        hessian = terms.real - terms.real.sum(axis=2)[..., None] * np.eye(len(form))
        floor = np.maximum(-np.linalg.eigvalsh(hessian)[:, :1], 0) * DAMPING_MARGIN + scale
        gradient = terms.imag.sum(axis=2)
        damping = floor + np.abs(gradient).max(axis=1, keepdims=True)
        step = np.linalg.solve(
            hessian + damping[..., None] * np.eye(len(form)), gradient[..., None]
        )
        phasors = phasors * np.exp(-1j * step[..., 0])
        if np.abs(step).max() < CONVERGED_RAD:
            break
    return heard * phasors[..., None], ((phasors.conj() @ form) * phasors).sum(axis=1).real


def _learn(
    heard: ComplexArray, rows: ComplexArray, atoms: ComplexArray, level: float
) -> tuple[ComplexArray, float]:
    """Return the channel under a sparse angular prior, and that prior's negative log-evidence."""
    from analysis.dsp.sparse_bayes import learn_spectrum  # It loads the compiler.

    floor = ARRAY_ERROR * level * np.eye(len(atoms))
    whitener = np.linalg.inv(np.linalg.cholesky(rows @ floor @ rows.conj().T + np.eye(len(rows))))
    seen, powers = whitener @ rows @ atoms, np.full(atoms.shape[1], level / atoms.shape[1])
    for _ in range(ALIGNMENTS):
        powers = learn_spectrum(
            seen[None], whitener @ heard.reshape(1, -1, 1), powers, (1,) * SPECTRUM_ROUNDS
        )
        prior = (atoms * powers) @ atoms.conj().T + floor
        heard = _align(heard, rows, prior, heard[None])[0][0]
    model = rows @ prior @ rows.conj().T + np.eye(len(rows))
    solved = np.linalg.solve(model, heard.ravel())
    cost = np.vdot(heard, solved).real + np.linalg.slogdet(model)[1]
    return prior @ rows.conj().T @ solved, float(cost)


def estimate_channel(heard: ComplexArray, beams: ComplexArray, atoms: ComplexArray) -> ComplexArray:
    """Return the user's (elements,) channel h, up to a common phase.

    The model is heard[k] = exp(i phi_k) beams[k] h + unit noise, with every phi_k unknown. The
    method is our own.

    heard: (dwells, chains).
    beams: (dwells, chains, elements).
    atoms: (elements, directions), the steering vectors of which the prior is made.

    A buffer has no timestamp and the user has an oscillator of its own, so this is phase
    retrieval. It is tried from the best plane waves, with and without trust in them.
    """
    rows = beams.reshape(-1, beams.shape[2])
    level = float(power(heard).sum() / power(beams).sum())
    if level == 0:
        return np.zeros(beams.shape[2], dtype=complex)
    waves = np.moveaxis(beams @ atoms, 2, 0)
    matches = np.abs((waves * heard.conj()).sum(axis=2)).sum(axis=1) ** 2
    ranked = np.argsort(-matches / np.maximum(power(waves).sum(axis=(1, 2)), TINY))
    starts = waves[ranked[:: max(len(ranked) // (2 * STARTS), 1)][:STARTS]]
    aligned, costs = _align(heard, rows, level * np.eye(len(atoms)), starts)
    tries = (_rotated(heard, starts[0]), aligned[costs.argmin()])
    return min((_learn(one, rows, atoms, level) for one in tries), key=lambda fit: fit[1])[0]
