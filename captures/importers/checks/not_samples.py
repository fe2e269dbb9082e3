"""These checks notice numbers that are not time samples, or not as the converter gave them."""

from dataclasses import replace

import numpy as np

from captures.errors import CaptureError
from captures.importers.checks.raw_types import is_wrapped
from captures.importers.source import Source
from captures.layout import Array

#: The values are judged on this many stretches of this length, from the start to the end.
PROBES, PROBE_SAMPLES = 4, 1024
#: Peaks over these are worth a warning. Full scale is 1, and floats may pass it after a gain, but
#: whole numbers are a converter's counts much sooner.
FAR_PAST, FAR_PAST_FOR_COUNTS = 100, 16
#: A value this many times over both full scale and its neighbours was never a sample.
STRAY = 1e6
#: The square of this is about the largest number that single precision holds.
LARGEST = 1e18
#: From here on every number of single precision is whole, and a count may have been rounded up.
EXACT_IN_SINGLE = 2**24

#: A covariance is Hermitian to this share of its entries, even if it was saved with few digits.
HERMITIAN_TOLERANCE = 1e-4
#: A stream is tried as this many matrices, so that one cannot be Hermitian by chance.
PROBE_MATRICES = 16

#: Fewer subcarriers cannot show a slow change, and fewer packets cannot show a steady phase.
FEWEST_SUBCARRIERS, FEWEST_PACKETS = 24, 8
#: A phase is steady if its mean phasor is this long. Random ones give 0.3 over the fewest packets.
STEADY_LENGTH = 0.7
#: This share of the subcarriers must be steady. The others may be guard bands, or faded.
STEADY_SHARE = 0.5
#: Echoes are short, so a response changes by at most 4 cycles across the band or, on a wide band,
#: by one cycle in 32 subcarriers.
SLOW_CYCLES, SLOW_CYCLES_PER_SUBCARRIER = 4, 1 / 32
#: A phase that changes by less than this mean square (8 degrees RMS) is one source's, in noise.
LEAST_PHASE_CHANGE = 0.02
#: This share of the change must be slow. Noise puts at most 0.38 there, on the fewest subcarriers.
SLOW_SHARE = 0.75
#: Subcarriers under this share of the mean amplitude (-10 dB) are unused, and their phase is noise.
USED_AMPLITUDE = 0.3
#: In packets, the phase step between subcarriers repeats, so its mean phasor is longer than the
#: first of these. The step between packets is random, so its mean phasor is shorter than the
#: second.
REPEATING_LENGTH, RANDOM_LENGTH = 0.8, 0.6
#: The levels of packets vary by less than this share. A noise-like signal's envelope varies by
#: 0.52.
PACKET_LEVEL_SPREAD = 0.35
#: This keeps the phasor of a zero from dividing by zero, in single precision too.
TINY = 1e-30

#: The zero and the full scale of counts: as they are, and as cu8 and cu16 are scaled on import.
COUNT_SCALES = ((0.0, 1.0), (127.5, 127.5), (32767.5, 32767.5))
#: A 16-bit count is whole to within this, after it has been scaled in single precision.
COUNT_TOLERANCE = 0.02
#: The unsigned counts of a converter of 8 to 32 bits have their peak between these.
COUNT_PEAKS = (128, 2**33)
#: An offset is worth a warning from this many standard deviations, and this share of full scale. A
#: smaller one may be the receiver's own.
OFFSET_SIGMAS, OFFSET_SHARE = 2, 0.25


def check_not_hermitian(matrices: Array, origin: object) -> None:
    """Refuse (..., n, n) matrices that are Hermitian, since they are covariances."""
    with np.errstate(all="ignore"):
        error = np.abs(matrices - matrices.swapaxes(-1, -2).conj()).max()
        is_hermitian = error < HERMITIAN_TOLERANCE * np.abs(np.triu(matrices, 1)).max()
    # A constant is symmetric too, and may be a real recording of an offset.
    if is_hermitian and (matrices != matrices.flat[0]).any():
        raise CaptureError(
            f"{origin} is a Hermitian matrix, or a stack of them: a covariance, as a correlator "
            "writes, and not samples. Import the samples that it was made from, since the "
            "estimators need single snapshots. If these are samples, add --force."
        )


def _phasors(values: Array) -> Array:
    """Return x / |x| of each value, and 0 for a zero."""
    return np.asarray(values / np.maximum(np.abs(values), TINY))


def _varies_by_subcarrier(cube: Array) -> bool:
    """Return whether the phase between two elements is steady along axis 0, and drifts along 1."""
    for element in range(1, cube.shape[2]):
        mean = _phasors(cube[..., element] * cube[..., 0].conj()).mean(axis=0)
        steady = np.abs(mean) > STEADY_LENGTH
        if steady.mean() < STEADY_SHARE:
            continue
        change = (_phasors(mean) - _phasors(mean)[steady].mean()) * steady
        spectrum = np.abs(np.fft.fft(change)) ** 2
        fastest = max(SLOW_CYCLES / len(change), SLOW_CYCLES_PER_SUBCARRIER)
        slow = np.abs(np.fft.fftfreq(len(change))) <= fastest
        changes = np.mean(np.abs(change) ** 2) > LEAST_PHASE_CHANGE
        if changes and spectrum[slow].sum() > SLOW_SHARE * spectrum.sum():
            return True
    return False


def _is_packets(cube: Array) -> bool:
    """Return whether axis 0 repeats one response along axis 1, at a like level but any phase."""
    first = cube[..., np.abs(cube).sum(axis=(0, 1)).argmax()]
    first = first[:, np.abs(first).mean(axis=0) > USED_AMPLITUDE * np.abs(first).mean()]
    levels = np.abs(first).mean(axis=1)
    across = np.abs(_phasors(first[:, 1:] * first[:, :-1].conj()).mean(axis=0)).mean()
    along = np.abs(_phasors(first[1:] * first[:-1].conj()).mean(axis=0)).mean()
    level_is_steady = levels.std() < PACKET_LEVEL_SPREAD * levels.mean()
    return bool(across > REPEATING_LENGTH and along < RANDOM_LENGTH and level_is_steady)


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
    """Return the unsigned counts behind the values and the count that reads as zero, or None."""
    for zero, scale in COUNT_SCALES:
        counts = values * scale + zero
        whole = np.abs(counts - np.rint(counts)).max() < COUNT_TOLERANCE
        if whole and counts.min() > -COUNT_TOLERANCE:
            return np.rint(counts), zero
    return None


def _check_counts(values: Array, origin: str) -> list[str]:
    """Refuse signed counts that were read as unsigned, and warn of unsigned ones' offset."""
    found = _unsigned_counts(values)
    if found is None or not COUNT_PEAKS[0] <= found[0].max() < COUNT_PEAKS[1]:
        return []
    counts, zero = found
    levels = counts.max() + 1 if counts.max() < EXACT_IN_SINGLE else counts.max()
    span = 2 ** int(np.ceil(np.log2(levels)))
    if is_wrapped(2 * counts / (span - 1) - 1):
        raise CaptureError(
            f"{origin} holds signed counts that were read as unsigned: its values crowd just above "
            f"0 and just below {span}. Subtract {span} from each value of {span // 2} or more, or "
            f"save them as signed {span.bit_length() - 1}-bit integers. If they are right, add "
            "--force."
        )
    tolerated = max(OFFSET_SIGMAS * counts.std(), OFFSET_SHARE * zero)
    if abs(counts.mean() - zero) < tolerated or not counts.std():
        return []
    return [
        f"{origin} holds unsigned counts around {counts.mean():.0f}, and that offset will look "
        "like a strong source. Subtract the converter's zero, and save them again."
    ]


def check_samples(source: Source, origin: str) -> list[str]:
    """Refuse a source whose values cannot be samples, and return warnings about doubtful ones.

    Only a few stretches are read. `origin` names the source in the messages.
    """
    channels, size = len(source.channel_names), min(source.length, PROBE_SAMPLES)
    if source.length % channels == 0:
        first = source.read(0, min(source.length, PROBE_MATRICES * channels))
        check_not_hermitian(first.T.reshape(-1, channels, channels), origin)
    starts = sorted({(source.length - size) * n // (PROBES - 1) for n in range(PROBES)})
    samples = np.hstack([source.read(start, start + size) for start in starts])
    samples = samples[np.isfinite(samples)]
    if not samples.any():
        return []
    values = np.concatenate([samples.real, samples.imag]).astype(float)
    warnings, peak = _check_counts(values, origin), np.abs(values).max()
    whole = peak < EXACT_IN_SINGLE and (values == np.rint(values)).all()
    if peak > (FAR_PAST_FOR_COUNTS if whole else FAR_PAST):
        warnings.append(
            f"The values reach {peak:.5g}, far past the full scale of 1, as a converter's counts "
            "do. Angles and SINR do not depend on the scale. For true levels in dBFS, divide the "
            "values by the converter's full scale, such as 2048 for 12 bits."
        )
    return warnings


def guarded(source: Source, force: bool) -> Source:
    """Return the same source, whose `read` refuses values that would spoil every result.

    NaN and infinity are always refused. Stray huge values are let through with `force`.
    """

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
        if not force:
            refuse(
                sizes > limit,
                start,
                f"far past full scale, as a header or damage among the samples would be. {fix} "
                "If the value is right, add --force.",
            )
        return samples

    return replace(source, read=read)
