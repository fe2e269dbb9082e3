"""This module turns frames into receptions, whether they come from a file or from a radio."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from calibration.tracking import Track
from captures import Capture, Frame, Header
from captures.errors import DamagedFrameError
from testbed.capture_calibration import array_of
from testbed.config.tables import AnalysisConfig
from testbed.errors import InputError
from testbed.feedback import Warnings
from testbed.receiver.digital import DigitalReception
from testbed.receiver.health import HealthCheck, Mending
from testbed.receiver.hybrid import HybridReception
from testbed.receiver.hybrid_plan import settle_hybrid
from testbed.receiver.plan import ReceiverPlan, settle_digital
from testbed.receiver.reception import Reception
from testbed.receiver.signal_band import SPECTRUM_FRAMES, with_signal_band
from testbed.receiver.truth import calibrated_truth
from testbed.waveforms.lookup import stored_waveform

#: A capture's plan is settled from this many frames, so that one odd frame does not decide it.
OPENING_FRAMES = 8
#: Why a frame is left out, if the health check has said so already.
UNSOUND = "unsound"
NO_MENDING = Mending()


def check_health(capture: Capture, track: Track | None, step: int = 1) -> Mending:
    """Check every `step`th frame that can be read, and return how the frames are to be mended."""
    indices = range(0, len(capture), step)
    check = HealthCheck(capture.header, track, len(indices))
    for index in indices:
        with suppress(DamagedFrameError):
            check.add(index, capture[index])
    return check.result()


def read_usable(capture: Capture, index: int, mending: Mending = NO_MENDING) -> Frame | str:
    """Return the mended frame, or the words for why it is left out."""
    try:
        frame = capture[index]
    except DamagedFrameError:
        return "damaged"
    if not (np.isfinite(frame.samples).all() and np.isfinite(frame.frequency_offset_hz)):
        raise InputError(
            f"Frame {index} of {capture.path} holds NaN or infinite samples. "
            "Capture or import it again."
        )
    if frame.reference and capture.header.radio.get("has_scene"):
        return "marked as a calibration signal"
    mended = mending.mend(frame, index)
    if mended is None:
        return UNSOUND
    return mended if frame.samples.any() else "all zero"


def opening_frames(
    capture: Capture, most: int = OPENING_FRAMES, mending: Mending = NO_MENDING, step: int = 1
) -> list[Frame]:
    """Return the first few frames that can be used. Raise InputError if there is none."""
    step = step if mending.damage.faults else 1  # Only those frames were checked.
    frames = (read_usable(capture, index, mending) for index in range(0, len(capture), step))
    opening = list(islice((frame for frame in frames if not isinstance(frame, str)), most))
    if not opening:
        reasons = sorted(
            {str(read_usable(capture, n, mending)) for n in range(0, len(capture), step)}
        )
        what = f"Every frame of {capture.path} is {' or '.join(reasons)}"
        raise InputError(f"{what if reasons else f'{capture.path} is empty'}. Capture it again.")
    return opening


def spread_frames(capture: Capture, mending: Mending, step: int) -> Iterator[Frame]:
    """Yield a few usable frames from all over the capture."""
    checked = range(0, len(capture), step)
    for place in np.unique(np.linspace(0, len(checked) - 1, SPECTRUM_FRAMES).astype(int)):
        if not isinstance(frame := read_usable(capture, checked[place], mending), str):
            yield frame


def plan_receiver(
    path: Path,
    header: Header,
    frames: int,
    opening: list[Frame],
    track: Track | None,
    options: AnalysisConfig,
    warnings: Warnings,
    mending: Mending = NO_MENDING,
    spread: Iterable[Frame] | None = None,
) -> ReceiverPlan:
    """Settle all that the receiver must know of a capture before it scores a frame.

    opening: the first few of the capture's `frames`, after the `mending`.
    spread: a few from all over it, if it is there already.
    """
    waveform, noise = stored_waveform(header).corrected(options), np.ones(header.elements)
    array, table = array_of(header, track, warnings)
    if track is not None and mending.damage.left_out:
        track = track.without(mending.damage.left_out)
    plan = ReceiverPlan(
        path, header, frames, options, waveform, track, noise, array, table, mending=mending
    )
    plan = (settle_hybrid if header.chain_of else settle_digital)(plan, opening, warnings)
    return with_signal_band(plan, spread or opening, warnings)


def receptions(plan: ReceiverPlan, frame: Frame) -> Sequence[Reception]:
    """Return one reception for the frame, or one for each window of a recording."""
    if plan.stage is not None:
        return [HybridReception(plan, plan.stage, frame, frame.time_s)]
    truth = partial(calibrated_truth, frame, plan.track)
    array, noise_power, manifold = plan.array, plan.noise_power, plan.manifold
    return [
        DigitalReception(one, array, noise_power, truth, frame.time_s + one.delay_s, manifold)
        for one in plan.waveform.take_apart(frame, plan.track, plan.options)
    ]
