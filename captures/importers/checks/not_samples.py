"""Noticing numbers that are not an array's time samples, or not as the converter gave them."""

from dataclasses import replace

import numpy as np

from captures.errors import CaptureError
from captures.importers.checks.raw_types import is_wrapped
from captures.importers.source import Source
from captures.layout import Array

PROBE_SAMPLES = 1024
#: Peaks that are worth a warning, of any values and of whole numbers. Full scale is 1.
FAR_PAST, FAR_PAST_FOR_COUNTS = 100, 16
#: A value this many times over both full scale and its neighbours was never a sample.
STRAY = 1e6
#: Its square is about the largest that single precision holds.
LARGEST = 1e18
FEWEST_SUBCARRIERS, FEWEST_PACKETS = 24, 8


def check_not_hermitian(matrices: Array, origin: object) -> None:
    """matrices: (..., n, n)"""
    with np.errstate(all="ignore"):
        error = np.abs(matrices - matrices.swapaxes(-1, -2).conj()).max()
        is_hermitian = error < 1e-4 * np.abs(np.triu(matrices, 1)).max()
    # A constant is symmetric too, and may be a real recording of an offset.
    if is_hermitian and (matrices != matrices.flat[0]).any():
        raise CaptureError(
            f"{origin} is a Hermitian matrix, or a stack of them: a covariance, as a correlator "
            "writes, and not samples. Import the samples that it was made from, since the "
            "estimators need single snapshots. If these are samples, add --force."
        )


def _unit(values: Array) -> Array:
    return np.asarray(values / np.maximum(np.abs(values), 1e-30))


def _varies_by_subcarrier(cube: Array) -> bool:
    """Whether the phase between two elements changes slowly along axis 1, and not along axis 0."""
    for element in range(1, cube.shape[2]):
        mean = _unit(cube[..., element] * cube[..., 0].conj()).mean(axis=0)
        steady = np.abs(mean) > 0.7
        if steady.mean() < 0.5:
            continue
        change = (_unit(mean) - _unit(mean)[steady].mean()) * steady
        spectrum = np.abs(np.fft.fft(change)) ** 2
        slow = np.abs(np.fft.fftfreq(len(change))) <= max(4 / len(change), 1 / 32)
        if np.mean(np.abs(change) ** 2) > 0.02 and spectrum[slow].sum() > 0.75 * spectrum.sum():
            return True
    return False


def _is_packets(cube: Array) -> bool:
    """Whether axis 0 repeats one response along axis 1, at a similar level but any phase."""
    first = cube[..., np.abs(cube).sum(axis=(0, 1)).argmax()]
    first = first[:, np.abs(first).mean(axis=0) > 0.3 * np.abs(first).mean()]
    levels = np.abs(first).mean(axis=1)
    across = np.abs(_unit(first[:, 1:] * first[:, :-1].conj()).mean(axis=0)).mean()
    turns = _unit(first[1:] * first[:-1].conj())
    along = np.abs(turns.mean(axis=0)).mean()
    return bool(across > 0.8 and along < 0.6 and levels.std() < 0.35 * levels.mean())


def check_not_responses(cube: Array, axes: tuple[int, int], origin: object) -> list[str]:
    """Refuse channel responses by subcarrier, or return a warning if they only may be.

    cube: (packets, subcarriers, elements), if that is what it is. axes: those two in the file.
    """
    enough = len(cube) >= FEWEST_PACKETS and cube.shape[1] >= FEWEST_SUBCARRIERS
    if not (enough and np.isfinite(cube).all() and _varies_by_subcarrier(cube.astype(complex))):
        return []
    text = (
        f"{origin} looks like channel responses by subcarrier (CSI), and not time samples: the "
        f"phase between its elements changes along axis {axes[1]}, and not along axis {axes[0]}. "
        "Import the received samples instead, or save one subcarrier as elements by packets."
    )
    if _is_packets(cube.astype(complex)):
        raise CaptureError(f"{text} If these are time samples, add --force.")
    return [text]


def _unsigned_counts(values: Array) -> tuple[Array, float] | None:
    """The counts, and the one that is read as zero, if that is what the values are."""
    for zero, scale in ((0.0, 1.0), (127.5, 127.5), (32767.5, 32767.5)):
        counts = values * scale + zero
        if counts.min() > -0.02 and np.abs(counts - np.rint(counts)).max() < 0.02:
            return np.rint(counts), zero
    return None


def _check_counts(values: Array, origin: str) -> list[str]:
    found = _unsigned_counts(values)
    if found is None or not 128 <= found[0].max() < 2**33:
        return []
    counts, zero = found
    span = 2 ** int(np.ceil(np.log2(counts.max() + (counts.max() < 2**24))))
    if is_wrapped(2 * counts / (span - 1) - 1):
        raise CaptureError(
            f"{origin} holds signed counts that were read as unsigned: its values crowd just above "
            f"0 and just below {span}. Subtract {span} from each value of {span // 2} or more, or "
            f"save them as signed {span.bit_length() - 1}-bit integers. If they are right, add "
            "--force."
        )
    if abs(counts.mean() - zero) < max(2 * counts.std(), 0.25 * zero) or not counts.std():
        return []
    return [
        f"{origin} holds unsigned counts around {counts.mean():.0f}, and that offset will look "
        "like a strong source. Subtract the converter's zero, and save them again."
    ]


def check_samples(source: Source, origin: str) -> list[str]:
    """Look at a few stretches. Refuse what cannot be samples, and return warnings."""
    channels, size = len(source.channel_names), min(source.length, PROBE_SAMPLES)
    if source.length % channels == 0:
        first = source.read(0, min(source.length, 16 * channels))
        check_not_hermitian(first.T.reshape(-1, channels, channels), origin)
    starts = sorted({(source.length - size) * n // 3 for n in range(4)})
    samples = np.hstack([source.read(start, start + size) for start in starts])
    samples = samples[np.isfinite(samples)]
    if not samples.any():
        return []
    values = np.concatenate([samples.real, samples.imag]).astype(float)
    warnings, peak = _check_counts(values, origin), np.abs(values).max()
    whole = peak < 2**24 and (values == np.rint(values)).all()
    if peak > (FAR_PAST_FOR_COUNTS if whole else FAR_PAST):
        warnings.append(
            f"The values reach {peak:.5g}, far past the full scale of 1, as a converter's counts "
            "do. Angles and SINR do not depend on the scale. For true levels in dBFS, divide the "
            "values by the converter's full scale, such as 2048 for 12 bits."
        )
    return warnings


def guarded(source: Source, force: bool) -> Source:
    """The same source, but reading refuses values that would spoil every result."""

    def refuse(bad: Array, start: int, problem: str) -> None:
        if bad.any():
            channel, sample = np.argwhere(bad)[0]
            raise CaptureError(
                f"Sample {start + sample} of {source.channel_names[channel]} is {problem}"
            )

    def read(start: int, stop: int) -> Array:
        samples = source.read(start, stop)
        with np.errstate(all="ignore"):
            sizes = np.abs(samples)
        if sizes.max(initial=0) < STRAY:
            return samples
        fix = "Check the file's format, or leave that stretch out with --samples."
        refuse(~np.isfinite(samples), start, f"NaN or infinite. {fix}")
        limit = min(STRAY * max(float(np.median(sizes[sizes > 0])), 1), LARGEST)
        refuse(
            (sizes > limit) & (not force),
            start,
            f"far past full scale, as a header or damage among the samples would be. {fix} "
            "If the value is right, add --force.",
        )
        return samples

    return replace(source, read=read)
