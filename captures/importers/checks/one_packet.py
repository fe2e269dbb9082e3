"""This check notices one packet's channel responses by subcarrier (CSI) in place of time samples.

Echoes are short, so the transform of a response has nearly all its power in a few neighbouring
delays. Each echo has its own direction, so those delays hold several spatial signatures. A short
recording of sources that are close in frequency looks the same, so this is only ever a warning.
"""

import numpy as np

from captures.importers.checks.not_samples import FEWEST_PACKETS, FEWEST_SUBCARRIERS
from captures.importers.source import Source

#: Wi-Fi and NR have no more subcarriers than this.
MOST_SUBCARRIERS = 4096
#: Past this length two signatures are more likely a tone and an offset, so three are needed.
MOST_FOR_TWO_SIGNATURES = 512
#: Echoes span this many delays or, on a wide band, this share of all, which is a cyclic prefix.
DELAYS, DELAY_SHARE = 12, 1 / 14
#: Those delays hold this share of the power. Noise and the band's edges spread the rest.
ECHO_SHARE = 0.85
#: A signature counts from this share of the strongest (-23 dB), and this many times the noise.
LEAST_SIGNATURE, NOISE_MARGIN = 0.005, 3


def doubts_about_time(source: Source, origin: str) -> list[str]:
    """Return a warning if the source may be the responses of one packet, or of a few."""
    first = source.parts(range(source.length))[0][0]
    if len(source.segments) >= FEWEST_PACKETS or len(first) > MOST_SUBCARRIERS:
        return []
    values = source.read(first.start, first.stop)
    values = values[:, values.any(axis=0)]  # Unused subcarriers are zero.
    elements, size = values.shape
    if size < FEWEST_SUBCARRIERS or not np.isfinite(values).all():
        return []
    delays = np.fft.ifft(values.astype(complex) * np.hanning(size))
    profile = np.sum(np.abs(delays) ** 2, axis=0)
    width = min(max(DELAYS, int(DELAY_SHARE * size)), size // 3)
    sums = np.convolve(np.tile(profile, 2), np.ones(width), "valid")
    if sums.max() < ECHO_SHARE * profile.sum():
        return []
    echoes, rest = np.split(np.roll(delays, -int(sums.argmax()), axis=1), [width], axis=1)
    signatures, others = (np.linalg.svd(part, compute_uv=False) ** 2 for part in (echoes, rest))
    # This much would be there from white noise, or from a wide signal, like those at other delays.
    white = others.sum() / elements * (np.sqrt(elements) + np.sqrt(width)) ** 2
    noise = max(white, others[0] * width) / (size - width)
    found = np.sum(signatures > max(LEAST_SIGNATURE * signatures[0], NOISE_MARGIN * noise))
    if found < (2 if size <= MOST_FOR_TWO_SIGNATURES else 3):
        return []
    return [
        f"{origin} may be one packet's channel responses by subcarrier (CSI), and not time "
        f"samples: the phase between its elements changes smoothly across its {len(first)} "
        "values. If so, no result holds. Import the received samples instead."
    ]
