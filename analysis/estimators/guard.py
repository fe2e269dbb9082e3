"""This module runs a user's estimator so that its mistakes are named, and harm nothing else."""

import sys
import traceback
from collections.abc import Callable
from contextlib import redirect_stdout
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.errors import AnalysisError
from analysis.estimators.slot import Estimate, Method, Slot
from analysis.numerics import ComplexArray, adjoint, power

#: Relative to the largest entry. Single precision passes, and a missing conjugate does not.
HERMITIAN_TOLERANCE = 1e-4
#: Single precision can leave a zero eigenvalue this far below zero, relative to the largest.
ROUNDING = 3e-6
#: No loading or shrinkage leaves the range from the noise to the data's power by this factor.
DOUBTFUL_SCALE = 1e3
#: Beyond this factor no back-off makes up for the scale, and the arithmetic may overflow.
ABSURD_SCALE = 1e12


def describe_failure(error: BaseException) -> str:
    """Return the exception as text, with the line of the user's code that it came from."""
    places = [one for one in traceback.extract_tb(error.__traceback__) if one.line]
    own = [one for one in places if "-packages" not in one.filename][1:]
    where = f" at line {own[-1].lineno} of {own[-1].filename}" if own else ""
    return f"{type(error).__name__} ({error}){where}"


def _as_array(given: Any) -> Any:
    """Return it as a NumPy array. A tensor may be on a gradient tape, a GPU or a lazy view."""
    if hasattr(given, "detach"):
        for step in ("detach", "cpu", "resolve_conj", "resolve_neg"):
            given = getattr(given, step)() if hasattr(given, step) else given
    return np.asarray(given)


def _levels(slot: Slot) -> tuple[float, float]:
    """Return the noise power and the power that was heard, on one element, in the slot's units."""
    if slot.dwells is None:
        return 1.0, float(power(slot.snapshots).mean())
    noise = 1 / float(power(slot.dwells.beams).sum(axis=-1).mean())
    return noise, noise * float(np.einsum("kcc->kc", slot.dwells.covariances).real.mean())


def _doubt(covariance: ComplexArray, noise: float, heard: float, noise_included: bool) -> str:
    """Say what is doubtful about a Hermitian matrix, or raise AnalysisError if it is of no use."""
    size = float(np.abs(covariance).max())
    if size == 0:
        if noise_included and heard > 0:
            raise AnalysisError("returned a matrix of zeros. Return a covariance with the noise")
        return ""
    # Weak interference may be any amount below the noise, so only a whole covariance has a floor.
    below = min(noise, heard) / size
    factor = max(size / max(noise, heard), below if noise_included else 0.0)
    units = "Return it in the units that the estimator is given, and undo any normalization"
    if factor > ABSURD_SCALE:
        raise AnalysisError(
            f"returned an absurdly scaled matrix: its largest entry is {size:.1e}, where the noise "
            f"power is {noise:.2g}. {units}"
        )
    least, most = size * np.linalg.eigvalsh(covariance / max(size, sys.float_info.min))[[0, -1]]
    if noise_included and most <= ROUNDING * size:
        raise AnalysisError("returned a matrix with no positive eigenvalue. Check its sign")
    # Taking the noise off a sample covariance rightly leaves eigenvalues down to minus the noise.
    if least + (0.0 if noise_included else noise) < -ROUNDING * max(most, size):
        return (
            "returned an indefinite matrix, which no covariance is, so its figures may mislead. "
            "Raise the negative eigenvalues, or load the diagonal"
        )
    if factor > DOUBTFUL_SCALE or below > ABSURD_SCALE:
        return (
            f"returned a matrix whose scale is over {DOUBTFUL_SCALE:.0f} times off the data's, so "
            f"its predicted SINR and its throughput may mislead. {units}"
        )
    return ""


def _checked(answer: Any, slot: Slot, levels: tuple[float, float]) -> Estimate:
    """Return one block's answer as an Estimate, or raise AnalysisError if it is no covariance."""
    array = slot.array
    elements, axes = array.elements, len(array.grid.shape) if array.grid else 1
    estimate = answer if isinstance(answer, Estimate) else Estimate(answer)
    covariance = _as_array(estimate.covariance)
    if covariance.shape != (elements, elements) or covariance.dtype.kind not in "iufc":
        given = f"shape {covariance.shape}" if covariance.ndim else repr(estimate.covariance)[:40]
        raise AnalysisError(f"returned {given}. Return a ({elements}, {elements}) covariance")
    covariance = covariance.astype(complex)
    if not np.isfinite(covariance).all():
        raise AnalysisError("returned NaN or infinite values. Return a finite covariance")
    if np.abs(covariance - adjoint(covariance)).max() > HERMITIAN_TOLERANCE * abs(covariance).max():
        raise AnalysisError("returned a matrix that is not Hermitian. Look for a missing conjugate")
    phase_shifts = _as_array(estimate.phase_shifts).astype(float)
    if phase_shifts.shape[1:] != (axes,) or axes == 1:  # Only a panel has two for each path.
        phase_shifts = phase_shifts.ravel()
    return Estimate(
        covariance,
        phase_shifts,
        bool(estimate.converged),
        None if estimate.paths is None else int(estimate.paths),
        None if estimate.snapshots is None else _as_array(estimate.snapshots),
        doubt=_doubt(covariance, *levels, noise_included=slot.dwells is None),
    )


def _listed(who: str, function: Callable[[Slot], Any], slot: Slot) -> list[Any] | None:
    """Return what a user's function gives as a list, or None if it gives no sequence.

    It gets copies to do with as it likes, and what it prints stays out of our results.
    """
    own = replace(slot, blocks=deepcopy(slot.blocks), dwells=deepcopy(slot.dwells))
    try:
        with redirect_stdout(sys.stderr):
            answers = function(own)
            return list(answers) if np.iterable(answers) else None  # A generator runs only now.
    except (Exception, SystemExit) as error:
        raise AnalysisError(f"{who} raised {describe_failure(error)}.") from error


def guarded_tunings(name: str, tunings: Callable[[Slot], Any], slot: Slot) -> list[Any]:
    """Return the tunings of a user's estimator, or raise AnalysisError that names it."""
    who = f"The `tunings` of the estimator {name}"
    if found := _listed(who, tunings, slot):
        return found
    raise AnalysisError(f"{who} gave no values. Return a list of at least one, or leave it out.")


def run_guarded(name: str, method: Method, slot: Slot) -> list[Estimate]:
    """Return the checked estimates of a user's method, or raise AnalysisError that names it."""
    answers, blocks = _listed(f"The estimator {name}", method, slot), len(slot.blocks) or 1
    levels = _levels(slot)
    try:
        if answers is None or len(answers) != blocks:
            raise AnalysisError(f"did not return a list of {blocks}. Return one for each block")
        with np.errstate(over="ignore"):
            return [_checked(answer, slot, levels) for answer in answers]
    except (TypeError, ValueError, RuntimeError) as error:
        what = error if isinstance(error, AnalysisError) else "returned no array of numbers"
        raise AnalysisError(f"The estimator {name} {what}.") from error
