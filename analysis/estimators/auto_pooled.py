"""auto-pooled: ours, on the whole frame. It has no width, and nothing to tune."""

import numpy as np

from analysis.arrays import adjoint, from_spectrum, sample_covariance
from analysis.covariance.dictionary import dictionary
from analysis.covariance.pooling import side_by_side
from analysis.estimators.interface import Estimator, Slot

SPECTRUM_STRIDES = (1, 3, 1, 3, 1, 2, 1)
ELEMENT_ROUNDS = 2
#: A wider frame is pooled in sections, so that the time grows no faster than the blocks.
MOST_BLOCKS = 48


def _on_blocks(slot: Slot) -> list[np.ndarray]:
    from analysis.covariance import mixture, spectrum  # They load the compiler.

    live, ideal = slot.blocks[0].element_gains > 0, dictionary(slot.blocks[0], slot.manifold)
    snapshots = slot.snapshots[:, live]
    blocks, _, count = snapshots.shape
    sample, past = sample_covariance(side_by_side(snapshots, range(blocks))), spectrum.Recalled()
    if slot.forgetting:
        each = snapshots @ adjoint(snapshots) / count
        past = slot.memory.setdefault("past", spectrum.Past(slot.forgetting)).recall(each, ideal)
    sample, looks = past.joined(sample), blocks * count * (1 + past.frames)

    root, atoms, errors = spectrum.square_root(sample), ideal, np.zeros(len(ideal), dtype=complex)
    powers = spectrum.learn(atoms, root, SPECTRUM_STRIDES)
    for _ in range(ELEMENT_ROUNDS):
        errors = spectrum.refit_elements(errors, from_spectrum(atoms, powers), sample, looks)
        atoms = ideal * np.exp(errors)[:, None]
        powers = spectrum.learn(atoms, root, SPECTRUM_STRIDES)

    trust = min(past.frames, 1.0) ** 2
    covariances: list[np.ndarray] = []
    for section in np.array_split(np.arange(blocks), -(-blocks // MOST_BLOCKS)):
        earlier = None if past.blocks is None else past.blocks[section]
        pooled = mixture.pool(snapshots[section], earlier, trust, sample, atoms, powers)
        covariances.extend(slot.blocks[0].with_dead_elements(pooled))
    return covariances


ESTIMATOR = Estimator(
    "auto-pooled",
    "auto on the whole frame. It learns the elements' errors, and which blocks share a source.",
    _on_blocks,
    why_not="it needs every element's snapshots, in several blocks",
    family="ours",
    finds_angles=True,
    needs_neighbours=True,
    remembers=True,
    colour="#e7298a",
    _compiled=("kernels.hermitian", "covariance.angular_spectrum", "covariance.left_out"),
)
