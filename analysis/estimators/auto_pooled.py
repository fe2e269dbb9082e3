"""auto-pooled: ours, on the whole frame. It has no width, and nothing to tune."""

import numpy as np

from analysis.estimators.auto.dictionary import dictionary
from analysis.estimators.common.pooling import side_by_side
from analysis.estimators.interface import Estimator, Slot
from analysis.numerics import adjoint, from_spectrum, sample_covariance

SPECTRUM_STRIDES = (1, 3, 1, 3, 1, 2, 1)
ELEMENT_ROUNDS = 2
#: A wider frame is pooled in sections, so that the time grows no faster than the blocks.
MOST_BLOCKS = 48


def _on_blocks(slot: Slot) -> list[np.ndarray]:
    from analysis.estimators.auto import frame_spectrum, mixture  # They load the compiler.

    live, ideal = slot.blocks[0].element_gains > 0, dictionary(slot.blocks[0], slot.manifold)
    snapshots = slot.snapshots[:, live]
    blocks, _, count = snapshots.shape
    sample, past = (
        sample_covariance(side_by_side(snapshots, range(blocks))),
        frame_spectrum.Recalled(),
    )
    if slot.forgetting:
        each = snapshots @ adjoint(snapshots) / count
        past = slot.memory.setdefault("past", frame_spectrum.Past(slot.forgetting)).recall(
            each, ideal
        )
    sample, looks = past.joined(sample), blocks * count * (1 + past.frames)

    root, atoms, errors = (
        frame_spectrum.square_root(sample),
        ideal,
        np.zeros(len(ideal), dtype=complex),
    )
    powers = frame_spectrum.learn(atoms, root, SPECTRUM_STRIDES)
    for _ in range(ELEMENT_ROUNDS):
        errors = frame_spectrum.refit_elements(errors, from_spectrum(atoms, powers), sample, looks)
        atoms = ideal * np.exp(errors)[:, None]
        powers = frame_spectrum.learn(atoms, root, SPECTRUM_STRIDES)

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
    _compiled=(
        "_jit.kernels.hermitian",
        "estimators.auto.sparse_bayes",
        "estimators.auto.left_out",
    ),
)
