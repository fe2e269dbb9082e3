"""This module turns a raw recording of our waveform into a capture of frames."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from calibration import Calibration, Setup
from captures.files import new_file
from captures.importers.source import Source
from captures.layout import Frame
from testbed.acquisition.frames import Acquisition
from testbed.acquisition.recorder import Recorder, header_of
from testbed.acquisition.stream import Stream
from testbed.config import waveforms
from testbed.config.array import ArrayConfig
from testbed.config.schema import Config
from testbed.config.tables import RadioConfig
from testbed.errors import InputError
from testbed.feedback import Progress, Warnings
from testbed.headers import table_groups
from testbed.radios.base import RadioState
from testbed.radios.recorded import PADDING, EndOfRecordingError, RecordedRadio
from testbed.radios.rig import Rig
from testbed.waveforms.lookup import sent_waveform

#: The waveform judges its settings by this many frames.
OPENING_FRAMES = 4


def _as_rig(config: Config, setup: Setup) -> Config:
    """Return the configuration for reading a recording: keep every frame, and control no source."""
    radio = RadioConfig(
        backend="import",
        carrier_hz=setup.carrier_hz,
        sample_rate_hz=setup.sample_rate_hz,
        inverted=config.radio.inverted,
    )
    try:
        waveforms.rules()[config.link.waveform].frame_samples(
            config.model_copy(update={"radio": radio})
        )
    except ValueError as error:
        raise InputError(f"Resample the recording, or correct its rate: {error}.") from error
    return config.model_copy(
        update={
            "radio": radio,
            "hybrid": None,
            "array": ArrayConfig.model_construct(
                elements=setup.elements,
                positions_m=setup.positions_m,
                polarization=setup.polarization or None,
            )
            if setup.positions_m
            else ArrayConfig(elements=setup.elements, spacing_m=setup.spacing_m),
            "link": config.link.model_copy(update={"source": "external"}),
            "reference": config.reference.model_copy(update={"source": "none"}),
            "capture": config.capture.model_copy(update={"frames_per_s": setup.sample_rate_hz}),
        }
    )


def write_frames(
    source: Source,
    span: range,
    config: Config,
    setup: Setup,
    calibration: Calibration | None,
    origin: Mapping[str, Any],
    out: Path,
    progress: Progress,
    warnings: Warnings,
) -> int:
    """Store every whole frame in `span`, and return how many there were."""
    state = RadioState("", setup.carrier_hz, setup.sample_rate_hz, (0.0,) * setup.elements)
    as_rig = _as_rig(config, setup)
    waveform, opening = sent_waveform(as_rig), list[Frame]()
    radio = RecordedRadio(source, span, state, waveform.stored_samples)
    last_start = span.stop + PADDING + waveform.slack_samples // 2 - waveform.stored_samples
    with Rig(as_rig, (), receiver=radio) as rig, new_file(out) as draft:
        acquisition = Acquisition(Stream(rig), calibration, patience=None)
        header = replace(header_of(rig, acquisition, calibration), radio=origin)
        placed = config.array.is_placed or bool(setup.positions_m)
        tables = table_groups(config.array.read_responses(), placed)
        header = replace(header, groups={**header.groups, **tables})
        with Recorder(draft, header) as recorder, suppress(EndOfRecordingError):
            for item in acquisition:
                if isinstance(item, Frame):  # A recording's full scale is not known.
                    item = replace(
                        item, start_sample=item.start_sample + span.start - PADDING, clipped=0
                    )
                    if item.start_sample > last_start:  # The recording ends inside it.
                        break
                    if len(opening) < OPENING_FRAMES:
                        opening.append(item)
                recorder.add(item)
                progress("Finding frames", radio.position, len(span))
        if not recorder.frames:
            raise InputError(
                "No frame of our waveform is in this recording. Check --format and --config. "
                + acquisition.finder.advice()
            )
        warnings.extend(waveform.doubts(opening))
    return recorder.frames
