"""This module settles a capture's noise and any virtual user, before any frame is scored."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from uuid import UUID, uuid4

import numpy as np

from analysis.array.geometry import Geometry, UniformLine
from analysis.array.response_table import ResponseTable, UnplacedArray
from analysis.arrivals.beam_scan import directions_deg, is_panel
from analysis.arrivals.spectrum import Spectrum
from analysis.dsp.independence import measure_independence
from analysis.dsp.noise import noise_floor, sound_element_noise
from analysis.dsp.observation import check_paths
from analysis.hybrid.stage import AnalogStage
from analysis.numerics import ComplexArray, RealArray, decibels, power
from calibration.tables.matching import MAX_GAP_DEG
from calibration.tracking import Track
from captures import Frame, Header
from testbed.config.options import MAX_SNAPSHOTS
from testbed.config.tables import AnalysisConfig
from testbed.errors import InputError
from testbed.feedback import Warnings
from testbed.headers import capture_facts, date_in_words
from testbed.receiver.health import Mending
from testbed.waveforms.base import SentWaveform, Waveform
from testbed.waveforms.recording import MIN_SCORING_SAMPLES, Recording, VirtualUser, clear_angle_deg

#: A noise floor within a factor of two of the calibration's is taken to agree with it.
NOISE_MISMATCH_DB = 3.0
#: A recording must keep this many windows, to tune a back-off on.
WINDOWS_TO_TUNE_ON = 32
#: The most snapshots that a recording is taken to offer, which bounds the time.
MOST_FROM_A_RECORDING = 256


@dataclass(frozen=True)
class ReceiverPlan:
    """A ReceiverPlan holds all that is settled about a capture before its frames are scored.

    track: the calibration through time, if there is one. frames: how many the capture has.
    noise_power: (elements,), after calibration; infinite for a dead element.
    array: an `UnplacedArray` if only its response table is known.
    table: the array's measured responses in calibrated samples, if there are any.
    noise_source: "quiet", "reference" or "data".
    most_snapshots: that a block, a window or a dwell can give.
    spacing: in a recording, the samples from one snapshot to the next.
    frame_step: only every so many frames are scored, if a recording has more than its windows.
    stage: a hybrid array's analog stage, scaled so that an element's noise is 1 in the mean.
    dwells: how many probing dwells its estimators get.
    as_loaded: the options are those for which the capture's own weights were set.
    spectra: one for a digital array's recording, which gives each arrival's wavelength.
    mending: what the check of the samples' health found, which is applied as frames are read.
    identity: the same only in the copies of this plan that are sent to other processes.
    """

    path: Path
    header: Header
    frames: int
    options: AnalysisConfig
    waveform: Waveform
    track: Track | None
    noise_power: RealArray
    array: Geometry
    table: ResponseTable | None = None
    noise_source: str = "data"
    most_snapshots: int = 0
    spacing: int | None = None
    frame_step: int = 1
    stage: AnalogStage | None = None
    dwells: int | None = None
    as_loaded: bool = False
    spectra: tuple[Spectrum, ...] = ()
    mending: Mending = field(default_factory=Mending)
    identity: UUID = field(default_factory=uuid4, init=False, repr=False, compare=False)

    @property
    def manifold(self) -> ComplexArray | None:
        """Return the measured responses, (elements, directions), calibrated but not whitened."""
        return None if self.table is None else self.table.responses

    @property
    def blocks(self) -> int:
        """Return how many blocks a frame gives, which is 1 for a recording or a hybrid array."""
        if self.header.chain_of or not isinstance(self.waveform, SentWaveform):
            return 1
        return len(self.waveform.block_frequencies)

    @property
    def scored_unit(self) -> str:
        """Return the word for what gives one score: a "frame", or a "window" of a recording."""
        return "window" if self.virtual_user and not self.dwells else "frame"

    @property
    def virtual_user(self) -> VirtualUser | None:
        return self.waveform.user if isinstance(self.waveform, Recording) else None

    def angles_deg(self, phase_shifts: RealArray) -> tuple[float, ...]:
        """Return the azimuths of those phase shifts, which only a line or a panel has."""
        return tuple(directions_deg(self.array, phase_shifts)[0].tolist())

    def elevations_deg(self, phase_shifts: RealArray) -> tuple[float, ...]:
        """Return the elevations of those phase shifts, which only a panel has."""
        elevations = directions_deg(self.array, phase_shifts)[1]
        return tuple(elevations.tolist()) if is_panel(self.array) else ()

    @property
    def frame_indices(self) -> range:
        """Return the numbers of the frames that are scored."""
        return range(0, self.frames, self.frame_step)

    @property
    def facts(self) -> dict[str, str]:
        """Return what was captured, with the calibration in use, be it the stored one or not."""
        used = f"made {date_in_words(self.track.base.created)}" if self.track else "none"
        return capture_facts(self.header) | {"Calibration": used}

    def snapshots_available(self, frames: int) -> int:
        """Return how many snapshots an estimator could have had, with `frames` in all captures.

        No pilot slot limits them in a recording. There it is as many independent samples as still
        leave enough windows to tune a back-off on.
        """
        if not isinstance(self.waveform, Recording) or self.dwells:
            return min(self.most_snapshots, MAX_SNAPSHOTS)
        windows = max(-(-WINDOWS_TO_TUNE_ON // frames), 2)
        independent = self.header.frame_samples // self.waveform.independence.spacing
        held = min(independent // windows, self.most_snapshots // 2, MOST_FROM_A_RECORDING)
        return max(held, self.options.snapshots)

    def with_options(self, **changes: object) -> "ReceiverPlan":
        """Return a copy with those analysis options changed. They are not checked."""
        return replace(self, options=self.options.model_copy(update=changes))

    def with_virtual_user(self, usual_deg: float, noise_power: RealArray) -> "ReceiverPlan":
        """Add a virtual user if there is no real one. Its SNR is stated against that noise."""
        options = self.options
        if options.paths is not None:
            check_paths(options.paths, int(np.isfinite(noise_power).sum()))
        if not isinstance(self.waveform, Recording):
            return self
        angle = usual_deg if options.user_angle_deg is None else options.user_angle_deg
        if abs(angle) > 90 and isinstance(self.array, UniformLine):
            raise InputError(
                f"--user-angle is {angle:g}, and a line cannot tell front from back. "
                "Give -90 to 90."
            )
        level = 10 ** (options.user_snr_db / 10) * sound_element_noise(noise_power)
        angle, steering = self._user_steering(angle)
        user, channel = VirtualUser(angle, options.user_snr_db), np.sqrt(level) * steering
        return replace(self, waveform=replace(self.waveform, user=user, user_channel=channel))

    def _user_steering(self, angle_deg: float) -> tuple[float, ComplexArray]:
        """Return the virtual user's angle and steering vector, measured wherever that is known."""
        table = self.table
        if table and table.has_angles and table.gaps_deg(angle_deg)[0] <= MAX_GAP_DEG:
            steering = table.toward(angle_deg)[:, 0]
        elif not isinstance(self.array, UnplacedArray):
            return angle_deg, self.array.steering([angle_deg])[:, 0]
        elif self.options.user_angle_deg is None:
            angle_deg, steering = self.array.nearest(angle_deg)
        else:
            raise InputError(
                f"The table of responses lists no direction within {MAX_GAP_DEG:g}° of "
                f"--user-angle {angle_deg:g}. Give an angle that it lists, or leave it out."
            )
        return angle_deg, steering / np.sqrt(power(steering[steering != 0]).mean())


def frame_step(header: Header, frames: int, options: AnalysisConfig) -> int:
    """Return every how many frames one is scored, if a recording has more than its windows."""
    is_cut = header.kind == "recording" and not header.chain_of
    return max(-(-frames // options.windows), 1) if is_cut else 1


def noise_mismatch(excess_db: float, cause: str) -> str:
    """Return the warning for a noise floor that differs from the calibration's."""
    return (
        f"The noise floor of the data is {excess_db:+.0f} dB from the calibration's, so the "
        f"data's is used as the noise power. Check for a changed gain, or for {cause}."
    )


def _with_noise(
    plan: ReceiverPlan, interference: list[ComplexArray], spacing: int, warnings: Warnings
) -> tuple[ReceiverPlan, RealArray]:
    """Return the plan with its noise power, and the lower of that and the data's floor.

    The noise power is from a quiet measurement if there is one that the data agrees with, and
    else it is the floor under the interference.
    """
    calibration = plan.track.base if plan.track else None
    if calibration is None:
        shape = np.where(interference[0].any(axis=1), 1.0, np.inf)
    else:
        shape = calibration.calibrated_noise_power
    live = np.isfinite(shape)
    if live.sum() < 2:
        raise InputError("Fewer than 2 channels hold a signal. Check the radio, and capture again.")
    floors = [noise_floor(one[live] / np.sqrt(shape[live, None]), spacing) for one in interference]
    level = float(np.median([floor.power for floor in floors]))
    if calibration is not None and calibration.noise_source == "quiet":
        # A single small eigenvalue may be an interferer; a flat run of them is the noise.
        flat = np.median([floor.dimensions for floor in floors]) > live.sum() / 2
        if -NOISE_MISMATCH_DB <= decibels(level) <= (NOISE_MISMATCH_DB if flat else np.inf):
            return replace(plan, noise_power=shape, noise_source="quiet"), min(level, 1.0) * shape
        warnings.add(noise_mismatch(decibels(level), "clipping"))
    return replace(plan, noise_power=level * shape), level * shape


def settle_digital(plan: ReceiverPlan, opening: list[Frame], warnings: Warnings) -> ReceiverPlan:
    """Complete a digital array's plan from the capture's first few frames."""
    options, waveform, noise_spacing = plan.options, plan.waveform, 1
    if options.dwells is not None:
        raise InputError(
            f"{plan.path} is from a digital array, which has no dwells. Leave --dwells out."
        )
    parts = [waveform.interference(frame, plan.track) for frame in opening]
    if plan.mending.damage.faults:  # The first may be one of which little is left.
        parts.sort(key=lambda part: -part.shape[1])
    parts, length = [part for part in parts if part.shape == parts[0].shape], parts[0].shape[1]
    if isinstance(waveform, SentWaveform):
        most, holder = waveform.snapshots_per_block, "each block"
    else:
        most = min(max(length - MIN_SCORING_SAMPLES, 0), MAX_SNAPSHOTS)
        holder = "a window, with later samples to score it on,"
    if options.snapshots > most:
        raise InputError(
            f"{options.snapshots} snapshots were asked for, but {holder} of {plan.path} holds "
            f"at most {most}. Lower --snapshots, or store more."
        )
    if isinstance(waveform, Recording):
        step = frame_step(plan.header, plan.frames, options)
        independence = measure_independence(parts)
        windows = options.windows // len(range(0, plan.frames, step))
        waveform = replace(waveform, windows=windows, independence=independence)
        spacing = waveform.spacing(options.snapshots, length)
        noise_spacing = independence.noise_spacing
        plan = replace(plan, waveform=waveform, spacing=spacing, frame_step=step)
    else:  # An option may leave some of them out.
        most = waveform.take_apart(opening[0], plan.track, options)[0].snapshots.shape[2]
    warnings.extend(waveform.notes(opening, plan.track))
    plan, floor = _with_noise(replace(plan, most_snapshots=most), parts, noise_spacing, warnings)
    return plan.with_virtual_user(clear_angle_deg(parts[0], plan.array), floor)


def spacing_warnings(plans: Sequence[ReceiverPlan]) -> Iterator[str]:
    """Say how the snapshots of filtered recordings were spaced, once for all of them."""
    filtered = [
        (one, one.waveform.independence)
        for one in plans
        if isinstance(one.waveform, Recording) and one.waveform.independence.spacing > 1
    ]
    if not filtered:
        return
    spacings = sorted({one.spacing or 1 for one, _ in filtered})
    apart = " to ".join(map(str, dict.fromkeys([spacings[0], spacings[-1]])))
    correlation = np.median([found.correlation for _, found in filtered])
    yield (
        f"Neighbouring samples correlate at {correlation:.2f}, as they do in a filtered or "
        f"oversampled recording. To make them independent, the snapshots are spaced {apart} "
        "samples apart."
    )
    cramped = [(one.path, found.spacing) for one, found in filtered if one.spacing != found.spacing]
    if cramped:
        others = f" (and {len(cramped) - 1} more)" if len(cramped) > 1 else ""
        yield (
            f"{cramped[0][0]}{others} is too short to space this many snapshots {cramped[0][1]} "
            "samples apart, so they are not fully independent. Lower --snapshots, or record more."
        )
