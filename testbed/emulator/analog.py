"""This module emulates the analog stage of a hybrid array: its weights, errors and sums."""

import numpy as np

from analysis.hybrid.stage import Layout
from analysis.numerics import ComplexArray, RealArray, power
from testbed.config.schema import Config
from testbed.emulator.front_end import cable_gains
from testbed.emulator.streams import Purpose, generator, white_noise


class AnalogEmulator:
    """An AnalogEmulator weights the elements' signals, and adds them into the RF chains.

    It starts with every element off. The errors follow from the rig's seed alone.

    gains: each element's fixed complex gain, (elements,).
    noise_powers: each element's noise after that gain, (elements,), where 1 is the mean noise at an
        input.
    """

    def __init__(self, config: Config, layout: Layout) -> None:
        errors, self._errors = config.emulator.front_end, config.emulator.hybrid
        self.layout, elements = layout, layout.elements
        rng = generator(config.emulator.seed, Purpose.ANALOG)
        levels = 10 ** (errors.gain_error_db * rng.standard_normal(elements) / 20)
        phases = np.radians(errors.phase_error_deg) * rng.uniform(-1, 1, elements)
        if layout.codebook is not None:  # Its maker has calibrated the stored beams.
            levels, phases = np.ones(elements), np.zeros(elements)
        # A chain at full gain then has about the noise of one element.
        amplifiers = levels * np.exp(1j * phases) / np.sqrt(layout.members @ layout.members.sum(0))
        self.gains = amplifiers * cable_gains(errors, elements)
        figures = 10 ** (errors.noise_figure_spread_db * rng.standard_normal(elements) / 10)
        self.noise_powers = power(amplifiers) * figures / figures.mean()
        self._ripple_phases = rng.uniform(0, 2 * np.pi, (2, elements))
        self._settling = self._errors.settling_s * config.radio.sample_rate_hz
        self._before = self._factors = np.zeros(elements, dtype=complex)
        self._loaded_at = -np.inf

    def load(self, weights: ComplexArray, at_sample: float) -> None:
        """Set the weights, (elements,), which start to settle at that sample.

        An element is then multiplied by |w|^gain_exponent exp(j (p + e(p))), where p = -arg w and e
        is the phase shifter's error. Reversed shifters give the conjugate.
        """
        errors, phases = self._errors, -np.angle(weights)
        # A vector modulator's imbalance and offset ripple its phase twice and once a cycle.
        ripple = np.sin(np.outer([1, 2], phases) + self._ripple_phases).sum(axis=0)
        phases = phases + np.radians(errors.shifter_error_deg) * ripple
        phasors = np.exp(-1j * phases if errors.shifters_reversed else 1j * phases)
        self._before, self._loaded_at = self._factors, at_sample
        self._factors = np.abs(weights) ** errors.gain_exponent * phasors

    def _sums(self, factors: ComplexArray, incident: ComplexArray) -> ComplexArray:
        """Return the chains' signals, (chains, count), for those factors of the elements."""
        matrix = self.layout.members.T * factors * self.gains
        return np.asarray(matrix.astype(np.complex64) @ incident)

    def _noise_rms(self) -> RealArray:
        """Return the RMS amplitude of the elements' noise in each chain, (chains,)."""
        passed = power(self._factors) * self.noise_powers @ self.layout.members
        return np.asarray(np.sqrt(passed), dtype=np.float32)

    def combine(self, incident: ComplexArray, start: int, rng: np.random.Generator) -> ComplexArray:
        """Return the chains' signals with the elements' noise, as (chains, count).

        incident: (elements, count), from sample `start` on. While new weights settle, the old ones
            fade into them linearly.
        """
        sums = self._sums(self._factors, incident)
        if start < self._loaded_at + self._settling and self._settling:
            since = np.arange(start, start + sums.shape[1]) - self._loaded_at
            left = (1 - since / self._settling).clip(0, 1).astype(np.float32)
            sums += left * self._sums(self._before - self._factors, incident)
        sums += self._noise_rms()[:, None] * white_noise(rng, *sums.shape)
        return sums
