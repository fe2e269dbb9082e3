"""This module records what made a result: the release, the seed, the options and the inputs."""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from analysis.estimators.interface import Estimator
from calibration import Calibration
from testbed.config.estimators import fingerprint
from testbed.errors import InputError
from testbed.files import PathLike
from testbed.version import software

#: A larger file is not read whole, which would take longer than many an analysis. So many pieces,
#: spread evenly from its start to its end, stand in for it.
MOST_HASHED_BYTES, PIECES = 2**28, 256


def file_digest(path: PathLike) -> str:
    """Return "sha256:" and a file's digest, or "sampled:" and that of a huge one's pieces."""
    try:
        with Path(path).open("rb") as file:
            if (size := Path(path).stat().st_size) <= MOST_HASHED_BYTES:
                return f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()}"
            digest, length = hashlib.sha256(str(size).encode()), MOST_HASHED_BYTES // PIECES
            for piece in range(PIECES):
                file.seek((size - length) * piece // (PIECES - 1))
                digest.update(file.read(length))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the name.") from error
    return f"sampled:{digest.hexdigest()}"


def calibration_digest(given: Calibration | PathLike | None) -> dict[str, str]:
    """Return the digest of a calibration's file or gains under its flag; nothing if it is None."""
    if isinstance(given, Calibration):
        return {"--calibration": f"gains:{hashlib.sha256(given.gain.tobytes()).hexdigest()}"}
    return {} if given is None else {"--calibration": file_digest(given)}


def code_digests(estimators: Iterable[Estimator]) -> dict[str, str]:
    """Return the fingerprint of each of the user's own estimators, by its name."""
    return {one.name: fingerprint(one) for one in estimators if one.family == "user"}


def made_with(seed: Any, options: Mapping[str, Any], inputs: Mapping[str, str]) -> dict[str, Any]:
    """Return a result's `made_with`.

    seed: of the trials or of the emulated captures; None for real samples.
    inputs: a digest of each file, and of each estimator's code.
    """
    return {"software": software(), "seed": seed, "options": dict(options), "inputs": dict(inputs)}


def changed(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Return the names whose values differ, or that only one of the two has."""
    return [name for name in {**before, **now} if before.get(name) != now.get(name)]
