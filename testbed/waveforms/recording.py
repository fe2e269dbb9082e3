"""A bare recording is all interference, and is scored against a virtual user."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from analysis.array.geometry import Geometry
from analysis.arrivals.beam_scan import steering_pairs
from analysis.dsp.independence import Independence
from analysis.numerics import BoolArray, ComplexArray, IntArray, power
from calibration.tracking import Track
from captures import Frame
from testbed.config.tables import AnalysisConfig
from testbed.waveforms.base import Blocks, Dwell, KnownSymbols, Waveform
from testbed.waveforms.ofdm.pilots import spread

#: A window is scored on this many independent samples if it can be, and never on under the least.
SCORING_SAMPLES = 256
MIN_SCORING_SAMPLES = 16
#: Windows start at least this many samples apart, so that they are not near copies.
MIN_HOP = 16
#: Undoing a fractional delay spoils this many more samples at each end.
INTERPOLATION_MARGIN = 16
#: The virtual user stands this far from the strongest arrival, so that nulling it spares the user.
USER_SEPARATION_DEG = 30.0
#: Left out at each end of a dwell, since undoing the delays spoils them.
EDGE_SAMPLES = 48


@dataclass(frozen=True)
class VirtualUser:
    """A VirtualUser is a plane wave that stands in for a user. Its SNR is on one element."""

    angle_deg: float
    snr_db: float


@dataclass(frozen=True, kw_only=True)
class PartlySound(Frame):
    """This is a frame of a recording, of which only the `sound` samples may be used."""

    sound: BoolArray


def clear_angle_deg(samples: ComplexArray, array: Geometry) -> float:
    """Return an angle for the virtual user: off the strongest arrival, toward broadside."""
    angles = np.arange(-90.0, 91.0)
    beams = steering_pairs(array, angles).conj().T @ samples
    strongest = angles[power(beams).sum(axis=(0, 2)).argmax()]
    return float(strongest - np.copysign(USER_SEPARATION_DEG, strongest))


@dataclass(frozen=True, eq=False)
class Recording(Waveform):
    """A Recording is the waveform of a capture with no user, which it cuts into windows.

    user_channel: (elements,), of the virtual `user`. windows: the most to cut from a frame.
    """

    sample_rate_hz: float
    user: VirtualUser | None = None
    user_channel: ComplexArray = field(default_factory=lambda: np.empty(0))
    windows: int = 1
    independence: Independence = field(default_factory=Independence)

    def _usable(self, frame: Frame, track: Track | None) -> tuple[ComplexArray, IntArray]:
        """Return the calibrated samples that can be used, and the number of each among them all.

        Undoing the delays spoils some at each end, and beside each stretch that is left out.
        """
        samples, margin = frame.samples, 0
        if track is not None:
            longest = float(np.abs(track.at(frame.time_s)[0].known_delays).max())
            margin = int(longest) + INTERPOLATION_MARGIN if longest else 0
            samples = track.apply(samples, frame.time_s)
        samples = samples[:, margin : max(samples.shape[1] - margin, 0)]
        places = np.arange(samples.shape[1])
        if not isinstance(frame, PartlySound):
            return samples, places
        spoilt = np.concatenate([[0], np.cumsum(~frame.sound)])
        places = places[spoilt[places + 2 * margin + 1] == spoilt[places]]
        return samples[:, places], places

    def interference(self, frame: Frame, track: Track | None) -> ComplexArray:
        """Return the calibrated samples that can be used, end to end."""
        return self._usable(frame, track)[0]

    def spacing(self, snapshots: int, length: int) -> int:
        """Return the snapshots' spacing in samples. They take at most half of `length`."""
        return max(min(self.independence.spacing, length // (2 * snapshots)), 1)

    def _sinr(self, later: ComplexArray, block: int, weights: ComplexArray) -> float:
        """Return  |w^H h|^2 / mean |w^H y|^2  for the virtual user's h and the later samples y."""
        wanted, rest = power(np.vdot(weights, self.user_channel)), power(weights.conj() @ later)
        return float(wanted / rest.mean()) if rest.any() else 0.0

    def take_apart(
        self, frame: Frame, track: Track | None, options: AnalysisConfig
    ) -> list[Blocks]:
        """Cut evenly spaced windows, each scored on the samples that follow it."""
        (samples, places), snapshots, windows = self._usable(frame, track), options.snapshots, []
        spacing = self.spacing(snapshots, samples.shape[1])
        span = snapshots * spacing
        spare = samples.shape[1] - span
        if spare < MIN_SCORING_SAMPLES:
            return []
        scoring = min(SCORING_SAMPLES * spacing, max(spare // 2, MIN_SCORING_SAMPLES))
        last, step = spare - scoring, -(-scoring // (2 * SCORING_SAMPLES))
        for start in np.linspace(0, last, min(self.windows, last // max(span, MIN_HOP) + 1)):
            seen, later = np.split(samples[:, int(start) :][:, : span + scoring], [span], axis=1)
            window, later = seen[None, :, ::spacing].astype(complex), later[:, ::step]
            sinr, count = partial(self._sinr, later), max(scoring // spacing, 1)
            delay_s = int(places[int(start)]) / self.sample_rate_hz
            windows.append(Blocks(window, self.user_channel[None], sinr, later, count, delay_s))
        return windows

    def dwell(self, samples: ComplexArray, offset_hz: float, heard: bool) -> Dwell:
        """Take the snapshots from the first half, and let the second stand in for the data."""
        middle = samples[:, EDGE_SAMPLES:-EDGE_SAMPLES].astype(complex)
        first, later = np.array_split(middle - middle.mean(axis=1, keepdims=True), 2, axis=1)
        silent = KnownSymbols(later, np.zeros(later.shape[1]))
        # Neighbouring samples of a filtered signal are near copies, so they are spread.
        return Dwell(spread(first[:, None]), silent, silent)
