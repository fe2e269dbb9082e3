"""This module emulates the antennas and cables: misplaced, coupled and swapped as configured."""

import numpy as np
from numpy.typing import ArrayLike

from analysis.array.geometry import SPEED_OF_LIGHT_M_S
from analysis.numerics import ComplexArray, RealArray
from testbed.config.schema import Config
from testbed.emulator.streams import Purpose, generator
from testbed.errors import InputError

#: A real horn and a real element leave this much of the other polarization, in amplitude: -30 dB.
CROSS_POLAR_LEAK = 0.03


class EmulatedArray:
    """An EmulatedArray gives the true response of each channel to a wave.

    Lengths are in wavelengths. x runs along the line from its centre, y to broadside, and z up. A
    response table, if there is one, takes the place of plane waves and of position errors.
    """

    def __init__(self, config: Config) -> None:
        self._config, errors, elements = config, config.emulator.array, config.array.elements
        rng = generator(config.emulator.seed, Purpose.ARRAY)
        misplacements = errors.position_error_wavelengths * rng.standard_normal((2, elements))
        places = config.setup.places_m / config.setup.wavelength_m
        self.x, self.y, self._z = (
            places[:, 0] + misplacements[0],
            places[:, 1] + misplacements[1],
            places[:, 2],
        )
        kinds = np.array(config.setup.polarization or [0] * elements)
        self._is_placed = bool(config.setup.positions_m)
        table = config.array.read_responses()
        if table is not None and not table.has_angles:
            raise InputError(
                f"The emulator needs the direction of each response, and {config.array.responses} "
                "has no angles. Save azimuths_deg beside the table, in a .npz or .mat file."
            )
        self._response_table = None if table is None else table.normalized()
        self._mixing = np.eye(elements, dtype=complex)
        if errors.coupling_db is not None:
            # As between dipoles: falling with distance, with a phase that follows it.
            apart = np.linalg.norm(places[:, None] - places, axis=2)
            nearest = apart[apart > 0].min()
            share = 10 ** (errors.coupling_db / 20) * (nearest / np.maximum(apart, nearest)) ** 2
            share *= kinds[:, None] == kinds
            self._mixing += (apart > 0) * share * np.exp(2j * np.pi * (rng.random() - apart))
        for first, second in errors.swapped_cables:
            self._mixing[[first, second]] = self._mixing[[second, first]]
        self._slanted = np.ones(elements, dtype=complex)
        if kinds.any():  # At 45° both polarizations hear the reference as one alone would.
            slant = np.radians(config.emulator.reference.slant_deg)
            shares = np.sqrt(2) * np.array([np.cos(slant), np.sin(slant)])
            leaks = CROSS_POLAR_LEAK * np.exp(2j * np.pi * rng.random(elements))
            self._slanted = shares[kinds] + (abs(shares[kinds]) < CROSS_POLAR_LEAK) * leaks

    def _plane_paths(self, azimuths_deg: ArrayLike, elevations_deg: ArrayLike) -> RealArray:
        """Return a plane wave's extra path to each element, (elements, directions).

        It is cos(el) (x sin(az) - y cos(az)) - z sin(el), in wavelengths, by plain geometry.
        """
        angles, up = np.broadcast_arrays(
            np.radians(np.ravel(azimuths_deg)), np.radians(elevations_deg)
        )
        # A line hears a bearing behind it as its mirror image in front.
        ahead = np.cos(angles) if self._is_placed else np.abs(np.cos(angles))
        level = np.outer(self.x, np.sin(angles)) - np.outer(self.y, ahead)
        return np.asarray(np.cos(up) * level - np.outer(self._z, np.sin(up)))

    def _responses(self, azimuths_deg: ArrayLike, elevations_deg: ArrayLike) -> ComplexArray:
        """Return the responses before coupling and cables, (elements, directions)."""
        if self._response_table is not None:
            return self._response_table.toward(azimuths_deg, elevations_deg)
        return np.asarray(np.exp(-2j * np.pi * self._plane_paths(azimuths_deg, elevations_deg)))

    def far_field(self, azimuths_deg: ArrayLike, elevations_deg: ArrayLike = 0.0) -> ComplexArray:
        """Return the responses to plane waves from those directions, as (channels, directions).

        They are M exp(-2 pi j d), where d is the extra path to each element in wavelengths and the
        matrix M holds the coupling and the swapped cables.
        """
        return np.asarray(self._mixing @ self._responses(azimuths_deg, elevations_deg))

    def reference_paths(self) -> list[tuple[ComplexArray, RealArray]]:
        """Return the complex gain and the delay in samples, each (channels,), of every path.

        The paths are the reference's direct one, which is spherical if its range is given, and any
        echo. A gain's square is the SNR.
        """
        config = self._config
        place, emulated, radio = config.reference, config.emulator.reference, config.radio
        level = 10 ** (emulated.snr_db / 20)
        if place.splitter:
            return [(np.full(len(self.x), level), np.zeros(len(self.x)))]
        azimuth, elevation = np.radians([place.angle_deg, place.elevation_deg])
        plane = self._plane_paths(place.angle_deg, place.elevation_deg)[:, 0]
        paths, spreading = plane, 1.0
        if place.range_m is not None and (self._response_table is None or config.array.is_placed):
            reach = place.range_m * radio.carrier_hz / SPEED_OF_LIGHT_M_S
            ground, height = reach * np.cos(elevation), reach * np.sin(elevation)
            offsets = [
                self.x + ground * np.sin(azimuth),
                self.y - ground * np.cos(azimuth),
                self._z - height,
            ]
            distances = np.linalg.norm(offsets, axis=0)
            paths, spreading = distances - reach, distances / reach
        wave = np.exp(-2j * np.pi * paths) / spreading
        if (
            self._response_table is not None
        ):  # Only the wavefront's curvature is added to the table.
            far = self._response_table.toward(place.angle_deg, place.elevation_deg)[:, 0]
            wave = wave * np.exp(2j * np.pi * plane) * far
        direct = level * self._mixing @ (self._slanted * wave)
        late = paths[np.abs(self._mixing).argmax(axis=1)] * radio.sample_rate_hz / radio.carrier_hz
        if emulated.echo_db is None:
            return [(direct, late)]
        reflected = self._slanted * self._responses(emulated.echo_angle_deg, 0.0)[:, 0]
        echo = self._mixing @ reflected * 10 ** (emulated.echo_db / 20)
        return [(direct, late), (level * echo, late + emulated.echo_delay_samples)]
