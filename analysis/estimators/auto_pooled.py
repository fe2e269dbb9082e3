"""`auto-pooled` is our estimator for the whole frame. It has no width, and nothing to tune.

    R_b = I + sum_j w_bj C_j + sum_m p_bm a_m a_m^H + e I

is block b's (N, N) covariance in unit noise. C_j is block j's sample covariance, cleaned of noise,
and the a_m are steering vectors with the elements' errors learnt. The weights w, p and e are those
that best predict each snapshot from all the others. `auto.mixture` derives it.
"""

import math
from dataclasses import replace

import numpy as np

from analysis.estimators.auto.dictionary import dictionary
from analysis.estimators.auto.directions import Directions
from analysis.estimators.auto.fitted_dictionary import (
    SEARCHED_PER_ELEMENT,
    fitted_dictionary,
    suits,
)
from analysis.estimators.auto.model_check import check_model
from analysis.estimators.common.pooling import side_by_side
from analysis.estimators.interface import Estimator
from analysis.estimators.slot import Slot
from analysis.numerics import adjoint, from_spectrum, power, sample_covariance

#: The rounds of `learn_spectrum`. They are fewer than `auto`'s, since it runs three times.
SPECTRUM_STRIDES = (1, 3, 1, 3, 1, 2, 1)
#: The steps of Fisher scoring for the elements' errors, which are small, and so nearly linear.
ELEMENT_ROUNDS = 2
#: A wider frame is pooled in sections, so that the time grows no faster than the blocks.
MOST_BLOCKS = 48


def _on_blocks(slot: Slot) -> list[np.ndarray]:
    from analysis.estimators.auto import frame_spectrum, mixture  # They load the compiler.

    first = slot.blocks[0]
    snapshots = slot.snapshots[:, first.element_gains > 0]
    blocks, elements, count = snapshots.shape
    sample = sample_covariance(side_by_side(snapshots, range(blocks)))
    past = frame_spectrum.Recalled()
    if slot.forgetting:
        memory = slot.memory.setdefault("past", frame_spectrum.Past(slot.forgetting))
        each = snapshots @ adjoint(snapshots) / count
        past = memory.recall(each, dictionary(first, slot.manifold))
    sample, total_count = past.joined(sample), blocks * count * (1 + past.frames)
    if suits(first, slot.manifold) and not past.frames:
        every = side_by_side(slot.snapshots, range(blocks))
        ideal: Directions = fitted_dictionary(replace(first, snapshots=every))
        searched = SEARCHED_PER_ELEMENT * elements
    else:
        ideal = Directions(dictionary(first, slot.manifold))
        searched = ideal.atoms.shape[1]

    root = frame_spectrum.square_root(sample)
    directions, errors = ideal, np.zeros(elements, dtype=complex)
    powers = frame_spectrum.learn(directions, root, SPECTRUM_STRIDES)
    for _ in range(ELEMENT_ROUNDS):
        model = from_spectrum(directions.atoms, powers)
        errors = frame_spectrum.refit_elements(errors, model, sample, total_count)
        directions = ideal.scaled(np.exp(errors))
        powers = frame_spectrum.learn(directions, root, SPECTRUM_STRIDES)
    spectrum, seen = frame_spectrum.along_axes(from_spectrum(directions.atoms, powers), sample)
    fit = check_model(spectrum, seen, power(root).sum(axis=0), searched)

    trust = min(past.frames, 1.0) ** 2
    covariances: list[np.ndarray] = []
    for section in np.array_split(np.arange(blocks), math.ceil(blocks / MOST_BLOCKS)):
        earlier = None if past.blocks is None else past.blocks[section]
        pooled = mixture.pool(snapshots[section], earlier, trust, sample, directions, powers, fit)
        covariances.extend(first.with_dead_elements(pooled))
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
    marker="p",
    compiled_modules=(
        "_jit.kernels.hermitian",
        "dsp.sparse_bayes",
        "estimators.auto.left_out",
    ),
)
