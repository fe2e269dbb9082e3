"""This module runs a user's estimator so that its mistakes are named, and harm nothing else."""

import sys
import traceback
from contextlib import redirect_stdout
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.array.geometry import Geometry
from analysis.errors import AnalysisError
from analysis.estimators.slot import Estimate, Method, Slot

#: Relative to the largest entry. Single precision passes, and a missing conjugate does not.
HERMITIAN_TOLERANCE = 1e-4


def describe_failure(error: BaseException) -> str:
    """Return the exception as text, with the line of the user's code that it came from."""
    places = [one for one in traceback.extract_tb(error.__traceback__) if one.line]
    own = [one for one in places if "-packages" not in one.filename][1:]
    where = f" at line {own[-1].lineno} of {own[-1].filename}" if own else ""
    return f"{type(error).__name__} ({error}){where}"


def _checked(answer: Any, array: Geometry) -> Estimate:
    """Return one block's answer as an Estimate, or raise AnalysisError if it is no covariance."""
    elements, axes = array.elements, len(array.grid.shape) if array.grid else 1
    estimate = answer if isinstance(answer, Estimate) else Estimate(answer)
    covariance = np.asarray(estimate.covariance)
    if covariance.shape != (elements, elements) or covariance.dtype.kind not in "iufc":
        given = f"shape {covariance.shape}" if covariance.ndim else repr(estimate.covariance)[:40]
        raise AnalysisError(f"returned {given}. Return a ({elements}, {elements}) covariance")
    if not np.isfinite(covariance).all():
        raise AnalysisError("returned NaN or infinite values. Return a finite covariance")
    if np.abs(covariance - covariance.conj().T).max() > HERMITIAN_TOLERANCE * abs(covariance).max():
        raise AnalysisError("returned a matrix that is not Hermitian. Look for a missing conjugate")
    phase_shifts = np.asarray(estimate.phase_shifts, dtype=float)
    if phase_shifts.shape[1:] != (axes,) or axes == 1:  # Only a panel has two for each path.
        phase_shifts = phase_shifts.ravel()
    return replace(estimate, covariance=covariance.astype(complex), phase_shifts=phase_shifts)


def run_guarded(name: str, method: Method, slot: Slot) -> list[Estimate]:
    """Return the checked estimates of a user's method, or raise AnalysisError that names it.

    The method gets copies to do with as it likes, and what it prints stays out of our results.
    """
    own = replace(slot, blocks=deepcopy(slot.blocks), dwells=deepcopy(slot.dwells))
    try:
        with redirect_stdout(sys.stderr):
            answers: Any = method(own)
    except (Exception, SystemExit) as error:
        raise AnalysisError(f"The estimator {name} raised {describe_failure(error)}.") from error
    blocks = len(slot.blocks) or 1
    try:
        if not np.iterable(answers) or len(answers := list(answers)) != blocks:
            raise AnalysisError(f"did not return a list of {blocks}. Return one for each block")
        return [_checked(answer, slot.array) for answer in answers]
    except (TypeError, ValueError) as error:
        what = error if isinstance(error, AnalysisError) else "returned no array of numbers"
        raise AnalysisError(f"The estimator {name} {what}.") from error
