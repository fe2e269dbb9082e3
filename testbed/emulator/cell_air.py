"""This module emulates a cell and its neighbours, with frequency-selective channels."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import fft

from analysis.dsp.delay import phasors, quick_length
from analysis.errors import AnalysisError
from analysis.numerics import ComplexArray, RealArray
from analysis.simulation.channels import channel_model
from analysis.simulation.channels.cell import CellFrame, CellModel
from analysis.simulation.channels.path_file import PathFile
from analysis.simulation.channels.rays import Rays
from testbed.config.schema import Config
from testbed.emulator.air import Air
from testbed.emulator.streams import Purpose, generator, stitched
from testbed.errors import InputError
from testbed.waveforms.base import SentWaveform

#: Samples on each side of a stretch, for the tails of a delay by a fraction of a sample.
INTERPOLATION_SAMPLES = 48
#: `quick_length` gives a multiple of this.
BINS_PER_ROW = 64


def _cell_model(config: Config, blocks: int) -> CellModel:
    """Return the configured cell's model. Raise InputError if it cannot be emulated."""
    scene, user = config.emulator.scene, config.emulator.user
    if config.hybrid is not None:
        raise InputError(
            "A hybrid array has one set of weights for the whole band, and is emulated only on "
            "flat channels. Remove emulator.scene.channel, or the [hybrid] table."
        )
    rays = Rays(
        scene.delay_spread_s, scene.rays, scene.ray_spread_deg, user.rays, config.ray_elevation_deg
    )
    try:
        channel = channel_model(scene.channel or "rays", rays)
        if isinstance(channel, PathFile):
            channel.check_elements(config.array.elements, "array.elements")
    except AnalysisError as error:
        raise InputError(str(error)) from error
    return CellModel(
        channel,
        blocks,
        scene.rot_db,
        scene.interferers,
        scene.users,
        scene.load,
        user.snr_db,
        scene.bearings_deg,
        user.bearing_deg,
        config.setup.polarization,
    )


def _delay_phasors(delays_samples: RealArray, size: int, like: ComplexArray) -> ComplexArray:
    """Return exp(-2 pi j f d) for each delay d and each FFT bin's f, as (paths, size).

    It is built as an outer product, which spares most of the sines, in the precision of `like`.
    """
    frequencies, late = fft.fftfreq(size), -delays_samples[:, None]
    width = BINS_PER_ROW // 2  # So that no row holds both signs of frequency.
    rows, within = (phasors(late * f, like) for f in (frequencies[::width], frequencies[:width]))
    return np.asarray(rows[:, :, None] * within[:, None]).reshape(len(late), size)


class CellAir(Air):
    """In a CellAir each scheduled neighbour sends the user's kind of signal over its own link."""

    step_frames, synchronous = 1, True

    def __init__(self, config: Config, waveform: SentWaveform, seed: int) -> None:
        super().__init__(config, waveform, seed)
        self._model = _cell_model(config, len(waveform.block_frequencies))
        self._frame = lru_cache(maxsize=4)(self._draw)

    def _draw(self, frame: int) -> CellFrame:
        """Draw one frame's links and schedule, with the delays in samples."""
        settings, time_s = self._settings, self._time_s(frame)
        moved_deg = settings.speed_deg_per_s * time_s
        links = self._model.links(self._scene_generator(frame), self._array.far_field, moved_deg)
        scheduler = generator(self._seed, Purpose.SCHEDULE, frame)
        drawn = self._model.frame(links, scheduler, settings.doppler_hz * time_s)
        gains = drawn.gains.astype(np.complex64)
        return replace(drawn, gains=gains, delays=drawn.delays * self._rate_hz)

    @property
    def senders(self) -> int:
        return self._model.cells * self._model.users

    def interference(self, step: int, start: int, count: int) -> ComplexArray:
        schedule = self._frame(step).schedule

        def period(index: int) -> ComplexArray:
            rng = generator(self._seed, Purpose.SIGNAL, index)
            return self._waveform.neighbours(schedule, rng, self._settings, index)

        return stitched(period, self._waveform.period_samples, start, count)

    def reach(self, step: int) -> tuple[int, int]:
        """Return the margins for the latest path, up to one period, and for interpolation.

        A path that is later than a whole period wraps round, and interferes all the same.
        """
        latest = min(math.ceil(self._frame(step).delays.max()), self._waveform.period_samples)
        return latest + INTERPOLATION_SAMPLES, INTERPOLATION_SAMPLES

    def propagate(self, step: int, sources: ComplexArray) -> ComplexArray:
        frame, (before, after), length = self._frame(step), self.reach(step), sources.shape[1]
        size = quick_length(length)
        heard = np.zeros((frame.gains.shape[1], size), dtype=np.complex64)
        spectra = fft.fft(np.roll(sources, 1, axis=0), size)  # The user's link is the first.
        for gains, delays, spectrum in zip(frame.gains, frame.delays, spectra, strict=True):
            if spectrum.any():
                used = gains.any(axis=0)
                arrivals = _delay_phasors(delays[used], size, spectrum)
                arrivals *= spectrum
                heard += gains[:, used] @ arrivals
        return np.asarray(fft.ifft(heard, overwrite_x=True)[:, before : length - after])

    def truth(self, step: int, frequencies: RealArray) -> dict[str, ComplexArray]:
        frame = self._frame(step)
        return {
            "path_gains": frame.gains,
            "path_delays_samples": frame.delays,
            "schedule": frame.schedule,
            "subcarrier_frequencies": frequencies,
        }
