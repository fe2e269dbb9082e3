"""This module offers the estimators as plain functions of arrays, and checks their arguments."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analysis.array.geometry import PlacedArray, UniformLine
from analysis.dsp.observation import Observation, check_paths, checked_snapshots
from analysis.errors import AnalysisError
from analysis.estimators import BUILT_IN, built_in, check_suit
from analysis.estimators.interface import Estimator
from analysis.estimators.slot import Estimate, Slot
from analysis.hybrid.dwells import Dwells
from analysis.numerics import ComplexArray, IntArray, adjoint, power
from analysis.options import EstimatorOptions, checked, takes

ESTIMATORS = tuple(name for name, one in BUILT_IN.items() if one.on_blocks)


@dataclass(frozen=True)
class SlotEstimate:
    """A SlotEstimate holds the estimates of all the blocks of one slot.

    covariance: (blocks, elements, elements), noise included. blocks: each one's `Estimate`.
    """

    covariance: ComplexArray
    blocks: tuple[Estimate, ...]


def _checked_manifold(manifold: ArrayLike, elements: int) -> ComplexArray:
    responses = np.asarray(manifold)
    usable = responses.dtype.kind in "iufc" and np.isfinite(responses).all() and responses.any()
    if responses.ndim < 2 or len(responses) != elements or not usable:
        raise AnalysisError(
            f"manifold has shape {responses.shape}. Give finite complex responses that are not all "
            f"zero, with a row for each of the {elements} elements and a column for each direction."
        )
    return responses.reshape(elements, -1).astype(complex)


def _checked_options(options: dict[str, Any], elements: int) -> dict[str, Any]:
    if options.get("paths") is not None:
        options = options | {"paths": check_paths(options["paths"], elements)}
    return checked(options)


def _checked_polarization(polarization: ArrayLike | None, elements: int) -> IntArray:
    kinds = np.zeros(elements) if polarization is None else np.asarray(polarization)
    if kinds.shape != (elements,) or not np.isin(kinds, (0, 1)).all():
        raise AnalysisError(f"polarization must give 0 or 1 for each of the {elements} elements.")
    return kinds.astype(int)


def _placed(
    positions: ArrayLike | None, polarization: ArrayLike | None, elements: int
) -> tuple[PlacedArray | None, IntArray]:
    """Return the array and the order of its elements. A uniform line is None, in line order."""
    kinds = _checked_polarization(polarization, elements)
    if positions is None:
        if len(set(kinds)) > 1:
            raise AnalysisError("With two polarizations, give each element's place in positions.")
        return None, np.arange(elements)
    given, shapes = np.asarray(positions, dtype=float), [(elements, n) for n in (1, 2, 3)]
    if given.shape not in ((elements,), *shapes) or not np.isfinite(given).all():
        raise AnalysisError(
            f"positions has shape {given.shape}. Give {elements} finite rows of x, y and maybe z."
        )
    if len(np.unique(np.column_stack([given, kinds]), axis=0)) < elements:
        raise AnalysisError(
            "positions puts two elements in the same place. If they are its two polarizations, "
            "give 0 or 1 for each element in polarization."
        )
    array = PlacedArray.of(given, kinds)
    order = np.arange(elements) if array.even_spacing() else array.line_order()
    return (array, np.arange(elements)) if order is None else (None, order)


@takes(EstimatorOptions)
def estimate(
    snapshots: ArrayLike,
    estimator: str,
    *,
    noise_power: ArrayLike,
    phase_shifts: ArrayLike | None = None,
    positions: ArrayLike | None = None,
    polarization: ArrayLike | None = None,
    manifold: ArrayLike | None = None,
    **options: Any,
) -> Estimate:
    """Estimate the covariance of interference plus noise.

    snapshots: complex (elements, T), interference only, from a calibrated array.
    estimator: one of `ESTIMATORS`.
    noise_power: one number, or one for each element. Infinity leaves an element out, and its
        row and column of the covariance are zero.
    phase_shifts: the true ones, for the estimator that is told them. No other reads them.
    positions: of the elements, in wavelengths, if they are not a uniform line: (elements, 2 or 3).
        An even line in shuffled order is a uniform line, with its phase shifts counted along x
        (or y or z, if it lies nearer to that). An even panel is recognized in any order, too.
    polarization: 0 or 1 for each element, if the array has two.
    manifold: the array's measured responses, (elements, directions), in any order and scale. Our
        own estimators use them in place of the positions.
    options: `paths`, `eta`, `solver` and the rest of `analysis.options.EstimatorOptions`.
    """
    fit = estimate_slot(
        checked_snapshots(snapshots)[None],
        estimator,
        noise_power=noise_power,
        phase_shifts=phase_shifts,
        positions=positions,
        polarization=polarization,
        manifold=manifold,
        **options,
    )
    return fit.blocks[0]


def _held_out_sinr(chosen: Estimator, slot: Slot) -> float:
    """Return roughly what a user from any direction gets, judged on a snapshot kept back.

    With R estimated without the snapshot y, this is 1 / mean(|R^-1 y|^2 / tr(R^-1)^2) over the
    blocks. The measure is our own, and serves only to rank tunings.
    """
    middle = slot.blocks[0].count // 2
    rest = (replace(one, snapshots=np.delete(one.snapshots, middle, 1)) for one in slot.blocks)
    fits = chosen.run(replace(slot, blocks=tuple(rest)))
    inverses = np.linalg.inv([fit.covariance for fit in fits])
    leaks = power(inverses @ slot.snapshots[:, :, middle, None]).sum(axis=(1, 2))
    return float(1 / np.mean(leaks / np.einsum("bnn->b", inverses).real ** 2 + 1e-300))


@takes(EstimatorOptions)
def estimate_slot(
    snapshots: ArrayLike,
    estimator: str,
    *,
    noise_power: ArrayLike,
    phase_shifts: ArrayLike | None = None,
    positions: ArrayLike | None = None,
    polarization: ArrayLike | None = None,
    manifold: ArrayLike | None = None,
    **options: Any,
) -> SlotEstimate:
    """Estimate the covariance of each block of a frame. The pooled estimators see them all.

    snapshots: complex (blocks, elements, T), with the blocks in order of frequency.
    The other arguments are as for `estimate`. There are no earlier frames to choose a pooling
    width on, so it is chosen by how well it nulls a snapshot of each block that is kept back.
    """
    chosen, frame = built_in(estimator), checked_snapshots(snapshots, ("blocks",))
    given = Observation.whiten(frame[0], noise_power)
    placed, order = _placed(positions, polarization, given.elements)
    gains, noise_rms = given.element_gains[order], given.noise_rms[order]
    array = placed or UniformLine(given.elements)
    whitened = frame[:, order] * (1 / noise_rms)[:, None]
    blocks = tuple(Observation(one, gains, noise_rms, placed) for one in whitened)
    check_suit([chosen], array, hybrid=False)
    options = _checked_options(options, given.live_elements)
    responses = None if manifold is None else _checked_manifold(manifold, given.elements)[order]
    slot = Slot(array, blocks, true_phase_shifts=phase_shifts, manifold=responses, **options)
    tuning, *others = chosen.tunings(slot)
    if others and given.count > 1:
        trial = replace(slot, _shared={})
        tuning = max(
            tuning, *others, key=lambda one: _held_out_sinr(chosen, replace(trial, tuning=one))
        )
    fits = chosen.run(slot if tuning is None else replace(slot, tuning=tuning))
    coloured = blocks[0].colour(np.array([fit.covariance for fit in fits]))
    if positions is not None:
        back = np.argsort(order)
        coloured = coloured[:, back[:, None], back]
    each = (
        replace(fit, covariance=one.copy(), snapshots=None)
        for fit, one in zip(fits, coloured, strict=True)
    )
    return SlotEstimate(coloured, tuple(each))


def _checked_dwells(snapshots: ArrayLike, weights: ArrayLike) -> tuple[ComplexArray, ComplexArray]:
    """Return a hybrid array's snapshots and weights as complex arrays, or raise AnalysisError."""
    try:
        heard, matrices = np.asarray(snapshots, dtype=complex), np.asarray(weights, dtype=complex)
    except (TypeError, ValueError) as error:
        raise AnalysisError("Snapshots and weights must be arrays of complex numbers.") from error
    agree = heard.ndim == matrices.ndim == 3 and heard.shape[:2] == matrices.shape[::2]
    if not agree or not heard.size or matrices.shape[1] < 2:
        raise AnalysisError(
            f"Snapshots have shape {heard.shape} and weights {matrices.shape}. "
            "Give (dwells, chains, T) and (dwells, elements, chains)."
        )
    if not (np.isfinite(heard).all() and np.isfinite(matrices).all()):
        raise AnalysisError("Snapshots or weights hold NaN or infinity. Leave those dwells out.")
    if (np.linalg.matrix_rank(matrices) < matrices.shape[2]).any():
        raise AnalysisError("In some dwell a chain is off, or repeats the others. Leave it out.")
    return heard, matrices


@takes(EstimatorOptions)
def estimate_hybrid(
    snapshots: ArrayLike,
    weights: ArrayLike,
    estimator: str,
    *,
    noise_power: float,
    phase_shifts: ArrayLike | None = None,
    **options: Any,
) -> Estimate:
    """Estimate the elements' covariance, noise included, from dwells  y = W^H n.

    snapshots: complex (dwells, chains, T), interference only.
    weights: each dwell's W, (dwells, elements, chains), for a calibrated uniform line.
    estimator: the name of one that works on dwells; `testbed docs hybrid` lists them.
    noise_power: at each element, before the weights. The rest is as for `estimate`.
    """
    chosen, (heard, matrices) = built_in(estimator), _checked_dwells(snapshots, weights)
    array = UniformLine(matrices.shape[1])
    check_suit([chosen], array, hybrid=True)
    if chosen.sweeps:
        raise AnalysisError(f"{estimator} gives no covariance. Use it in `testbed analyze`.")
    if np.ndim(noise_power) or not 0 < noise_power < np.inf:
        raise AnalysisError("noise_power must be one finite number above zero.")
    options = _checked_options(options, array.elements)
    dwells = Dwells.whiten(heard / np.sqrt(noise_power), matrices, adjoint(matrices) @ matrices)
    slot = Slot(array, (), dwells, true_phase_shifts=phase_shifts, **options)
    (fit,) = chosen.run(slot)
    return replace(fit, covariance=noise_power * (fit.covariance + np.eye(array.elements)))
