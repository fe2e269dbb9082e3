"""The user's channel at the elements, from dwells that each have a phase of their own."""

import numpy as np

from analysis.numerics import ComplexArray, RealArray, power

STARTS = 24
PHASE_ROUNDS = 25
ALIGNMENTS, SPECTRUM_ROUNDS = 4, 3  # The spectrum has that many rounds before each.
ARRAY_ERROR = 0.01  # Of the user's power: what the prior leaves outside its plane waves.


def _turned(heard: ComplexArray, model: ComplexArray) -> ComplexArray:
    """Each dwell of `heard` turned to lie nearest the model, (..., dwells, chains)."""
    turns = np.exp(1j * np.angle((model * heard.conj()).sum(axis=-1, keepdims=True)))
    return np.asarray(heard * turns)


def _align(
    heard: ComplexArray, rows: ComplexArray, prior: ComplexArray, starts: ComplexArray
) -> tuple[ComplexArray, RealArray]:
    """From each start, the dwells turned to be likelier under the prior; and their misfits."""
    precision = np.linalg.inv(rows @ prior @ rows.conj().T + np.eye(len(rows)))
    blocks = precision.reshape(*heard.shape, *heard.shape)
    form = np.einsum("kc,kcld,ld->kl", heard.conj(), blocks, heard)
    turns = np.exp(1j * np.angle((starts * heard.conj()).sum(axis=-1)))
    pulls, scale = form - np.diag(np.diagonal(form)), np.abs(form).max() * 1e-12 + 1e-300
    for _ in range(PHASE_ROUNDS):  # Newton's method on the phases, kept to going downhill.
        terms = turns.conj()[:, :, None] * pulls * turns[:, None]
        curvature = terms.real - terms.real.sum(axis=2)[..., None] * np.eye(len(form))
        floor = np.maximum(-np.linalg.eigvalsh(curvature)[:, :1], 0) * 1.5 + scale
        slope = terms.imag.sum(axis=2)
        damping = floor + np.abs(slope).max(axis=1, keepdims=True)
        step = np.linalg.solve(curvature + damping[..., None] * np.eye(len(form)), slope[..., None])
        turns = turns * np.exp(-1j * step[..., 0])
        if np.abs(step).max() < 1e-3:
            break
    return heard * turns[..., None], ((turns.conj() @ form) * turns).sum(axis=1).real


def _learn(
    heard: ComplexArray, rows: ComplexArray, atoms: ComplexArray, level: float
) -> tuple[ComplexArray, float]:
    """The channel under a sparse angular prior, and minus that prior's log-evidence."""
    from analysis.estimators.auto.sparse_bayes import learn_spectrum  # It loads the compiler.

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
    misfit = np.vdot(heard, solved).real + np.linalg.slogdet(model)[1]
    return prior @ rows.conj().T @ solved, float(misfit)


def estimate_channel(heard: ComplexArray, beams: ComplexArray, atoms: ComplexArray) -> ComplexArray:
    """h, from  heard[k] = exp(i phi_k) beams[k] h + unit noise,  with every phi_k unknown.

    A buffer has no timestamp and the user has an oscillator of its own, so this is phase
    retrieval. It is tried from the best plane waves, with and without trust in them.
    """
    rows = beams.reshape(-1, beams.shape[2])
    level = float(power(heard).sum() / power(beams).sum())
    if level == 0:
        return np.zeros(beams.shape[2], dtype=complex)
    waves = np.moveaxis(beams @ atoms, 2, 0)
    matches = np.abs((waves * heard.conj()).sum(axis=2)).sum(axis=1) ** 2
    ranked = np.argsort(-matches / np.maximum(power(waves).sum(axis=(1, 2)), 1e-300))
    starts = waves[ranked[:: max(len(ranked) // (2 * STARTS), 1)][:STARTS]]
    aligned, misfits = _align(heard, rows, level * np.eye(len(atoms)), starts)
    tries = (_turned(heard, starts[0]), aligned[misfits.argmin()])
    return min((_learn(one, rows, atoms, level) for one in tries), key=lambda fit: fit[1])[0]
