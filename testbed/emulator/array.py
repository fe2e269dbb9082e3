"""The emulated antennas and cables: misplaced, coupled and swapped as configured."""

import numpy as np

from analysis.arrays import ComplexArray, RealArray
from analysis.geometry import SPEED_OF_LIGHT_M_S
from testbed.config.schema import Config
from testbed.emulator.streams import Purpose, generator


class EmulatedArray:
    """Lengths are in wavelengths. x runs along the line from element 0, and y to broadside."""

    def __init__(self, config: Config) -> None:
        self._config, errors, elements = config, config.emulator.array, config.array.elements
        rng = generator(config.emulator.seed, Purpose.ARRAY)
        slips = errors.position_error_wavelengths * rng.standard_normal((2, elements))
        places = np.arange(elements) * config.geometry.spacing_wavelengths
        self.x, self.y, self._centre = places + slips[0], slips[1], places.mean()
        self._mixing = np.eye(elements, dtype=complex)
        if errors.coupling_db is not None:
            # As between dipoles: falling with distance, and turning with it.
            apart = np.abs(np.subtract.outer(np.arange(elements), np.arange(elements)))
            turns = rng.random() - apart * config.geometry.spacing_wavelengths
            share = 10 ** (errors.coupling_db / 20) / np.maximum(apart, 1) ** 2
            self._mixing += (apart > 0) * share * np.exp(2j * np.pi * turns)
        for first, second in errors.swapped_cables:
            self._mixing[[first, second]] = self._mixing[[second, first]]

    def _plane_paths(self, angles_deg: RealArray) -> RealArray:
        # A bearing behind the line is heard as its mirror image in front.
        sines = np.sin(np.radians(angles_deg))
        return np.asarray(np.outer(self.x, sines) - np.outer(self.y, np.sqrt(1 - sines**2)))

    def far_field(self, angles_deg: RealArray) -> ComplexArray:
        """(channels, angles)."""
        return np.asarray(self._mixing @ np.exp(-2j * np.pi * self._plane_paths(angles_deg)))

    def reference_paths(self) -> list[tuple[ComplexArray, RealArray]]:
        """For each path from the reference: its gain and its delay in samples, by channel."""
        config = self._config
        place, emulated, radio = config.reference, config.emulator.reference, config.radio
        level = 10 ** (emulated.snr_db / 20)
        if place.splitter:
            return [(np.full(len(self.x), level), np.zeros(len(self.x)))]
        paths, spreading = self._plane_paths(np.array([place.angle_deg]))[:, 0], 1.0
        if place.range_m is not None:
            reach, angle = (
                place.range_m * radio.carrier_hz / SPEED_OF_LIGHT_M_S,
                np.radians(place.angle_deg),
            )
            distances = np.hypot(
                self.x - self._centre + reach * np.sin(angle), self.y - reach * np.cos(angle)
            )
            paths, spreading = distances - reach, distances / reach
        direct = level * self._mixing @ (np.exp(-2j * np.pi * paths) / spreading)
        late = paths[np.abs(self._mixing).argmax(axis=1)] * radio.sample_rate_hz / radio.carrier_hz
        if emulated.echo_db is None:
            return [(direct, late)]
        echo = self.far_field(np.array([emulated.echo_angle_deg]))[:, 0] * 10 ** (
            emulated.echo_db / 20
        )
        return [(direct, late), (level * echo, late + emulated.echo_delay_samples)]
