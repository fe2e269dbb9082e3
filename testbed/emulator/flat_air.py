"""This module emulates the paper's scene."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from analysis.array.geometry import UniformLine
from analysis.numerics import ComplexArray, RealArray
from analysis.simulation.scene import Scene, SceneModel
from captures.layout import GRID_PHASE_SHIFTS
from testbed.config.schema import Config
from testbed.emulator.air import Air
from testbed.emulator.interferers import SIGNALS, Neighbours
from testbed.emulator.streams import Purpose, generator
from testbed.waveforms.base import SentWaveform


class FlatAir(Air):
    """In a FlatAir every channel is flat, so each sender reaches the array as one vector."""

    def __init__(self, config: Config, waveform: SentWaveform, seed: int) -> None:
        super().__init__(config, waveform, seed)
        scene, user = config.emulator.scene, config.emulator.user
        self._model = SceneModel(
            array=config.geometry,
            rot_db=scene.rot_db,
            interferers=scene.interferers,
            rays=scene.rays,
            ray_spread_deg=scene.ray_spread_deg,
            interferer_antennas=scene.antennas,
            bearings_deg=scene.bearings_deg,
            user_snr_db=user.snr_db,
            user_rays=user.rays,
            user_bearing_deg=user.bearing_deg,
            fading=scene.fading,
            elevation_deg=config.ray_elevation_deg,
        )
        self.synchronous = scene.signal not in SIGNALS
        self._signals = SIGNALS.get(scene.signal, Neighbours)(scene, waveform, seed)
        changing = scene.speed_deg_per_s or scene.refade or scene.appear_s
        self.step_frames = 1 if changing else scene.redraw_frames
        self._scene = lru_cache(maxsize=4)(self._draw)

    def _draw(self, step: int) -> Scene:
        """Draw one step's scene, in which an interferer that has yet to appear has no signature."""
        settings, frame = self._settings, step * self.step_frames
        time_s = self._time_s(frame)
        scene = self._model.draw(
            self._scene_generator(frame),
            self._array.far_field,
            settings.speed_deg_per_s * time_s,
            generator(self._seed, Purpose.FADING, frame) if settings.refade else None,
        )
        if settings.appear_s is None:
            return scene
        return replace(scene, signatures=scene.signatures * (time_s >= np.array(settings.appear_s)))

    @property
    def senders(self) -> int:
        return self._model.interferers

    def interference(self, step: int, start: int, count: int) -> ComplexArray:
        return self._signals.samples(start, count)

    def reach(self, step: int) -> tuple[int, int]:
        return 0, 0

    def propagate(self, step: int, sources: ComplexArray) -> ComplexArray:
        scene = self._scene(step)
        channels = np.column_stack([scene.signatures, scene.user_channel])
        return np.asarray(channels.astype(np.complex64) @ sources)

    def truth(self, step: int, frequencies: RealArray) -> dict[str, ComplexArray]:
        scene, powers = self._scene(step), self._signals.bin_powers(frequencies.ravel())
        is_line = isinstance(self._model.array, UniformLine)
        return {
            "signatures": scene.signatures,
            "block_powers": powers.reshape(-1, *frequencies.shape).mean(axis=2),
            "phase_shifts" if is_line else GRID_PHASE_SHIFTS: scene.phase_shifts,
            "user_channel": scene.user_channel,
        }
