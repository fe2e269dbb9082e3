"""From a radio to an endless series of frames."""

import time
from collections.abc import Iterator

from calibration import Calibration
from captures.layout import Frame
from testbed.errors import RunError
from testbed.link.finder import FrameFinder
from testbed.link.waveform import Waveform
from testbed.radios.base import Radio, count_clipped

NO_FRAME = "no-frame"
MAX_MISSES = 12
#: How far a frame may have slid from where the last one puts it.
SLACK_SAMPLES = 16


def acquire_frames(
    radio: Radio, waveform: Waveform, calibration: Calibration | None, frames_per_s: float
) -> Iterator[Frame | tuple[float, str]]:
    """Yield each frame, raw; or the time and the kind of an event that cost one.

    The calibration only helps the search, by lining the channels up.
    """
    sample_rate = radio.state().sample_rate_hz
    finder = FrameFinder(waveform, calibration)
    stride = waveform.stride(sample_rate / frames_per_s)
    began, first_sample = time.monotonic(), None
    count, start, misses = finder.search_samples, None, 0
    while misses < MAX_MISSES:
        asked_at = time.monotonic()
        burst = radio.receive(count, start)
        found = finder.find(burst.samples)
        offset = found.start if found else 0
        if burst.start_sample is None:
            at, time_s = -1, asked_at - began + offset / sample_rate
        else:
            first_sample = burst.start_sample if first_sample is None else first_sample
            at = burst.start_sample + offset
            time_s = (at - first_sample) / sample_rate

        if found is None:
            misses += 1
            yield time_s, NO_FRAME
        else:
            misses = 0
            samples = burst.samples[:, offset : offset + waveform.stored_samples]
            frequency_hz = found.frequency * sample_rate
            yield Frame(samples, time_s, at, frequency_hz, count_clipped(samples), radio.truth(at))

        if burst.start_sample is None:
            time.sleep(max(asked_at + 1 / frames_per_s - time.monotonic(), 0.0))
        elif found is None:
            count, start = finder.search_samples, at + stride
        else:
            start = at + stride - SLACK_SAMPLES
            while start < burst.start_sample + count:
                start += waveform.period_samples
            count = waveform.stored_samples + 2 * SLACK_SAMPLES
    raise RunError(
        f"No frame of the user was found in {MAX_MISSES} tries. Check that its transmitter is on "
        "and strong enough, at this carrier and sample rate, with the same [link] settings."
    )
