"""An array behind one RF chain, on a model that shares no code with the emulator."""

from dataclasses import dataclass

import numpy as np

from analysis.hybrid.stage import Layout
from analysis.numerics import complex_normal, decibels, power
from calibration import Placement, Setup
from calibration.hybrid.chains import stage_of
from calibration.hybrid.elements import measure_hybrid

DC, CHAIN_NOISE = 3 - 2j, 1.5


@dataclass
class OneChain:
    """Each element has a noise of 1, any phase, and a gain error of 1.5 dB rms."""

    seed: int
    elements: int = 16
    phase_bits: int = 6
    gain_bits: int = 5
    kind: str = "tone"
    snr_db: float = 25
    wobble_db: float = 0.1
    shifter_error_deg: float = 0
    samples: int = 2048
    image: complex = 0
    codebook: object = None

    def __post_init__(self):
        self.rng = rng = np.random.default_rng(self.seed)
        count = self.elements
        self.layout = Layout((0,) * count, self.phase_bits, self.gain_bits, self.codebook)
        self.setup = Setup(count, 0.005, 29.9792458e9, 3.84e6, chain_of=self.layout.chain_of)
        self.gains = 10 ** (rng.normal(0, 1.5, count) / 20) * np.exp(2j * np.pi * rng.random(count))
        self.noise_powers = np.ones(count)
        self.loop = np.fft.ifft(np.exp(2j * np.pi * rng.random(256)), norm="ortho")
        self.settings = []

    def factors(self, weights):
        errors = np.radians(self.shifter_error_deg) * self.rng.standard_normal(self.elements)
        return weights.conj() * np.exp(1j * errors)

    def source(self):
        rng, times = self.rng, np.arange(self.samples)
        if self.kind == "noise":
            return complex_normal(rng, self.samples)
        if self.kind == "tone":
            return np.exp(2j * np.pi * (rng.normal(0.13, 1e-4) * times + rng.random()))
        shift = np.exp(2j * np.pi * (0.0123 * times + rng.random()))
        return self.loop[(times + rng.integers(256)) % 256] * shift

    def quiet(self, weights):
        return self.listen(weights, on=False)

    def listen(self, weights, on=True):
        self.settings.append(weights)
        weights = self.layout.quantize(weights)
        factors = self.factors(weights)
        level = on * 10 ** ((self.snr_db + self.rng.normal(0, self.wobble_db)) / 20)
        noise = np.sqrt(power(factors) @ self.noise_powers + CHAIN_NOISE)
        samples = level * (factors @ self.gains) * self.source()
        samples += noise * complex_normal(self.rng, self.samples)
        return weights, (samples + self.image * samples.conj() + DC)[None]

    def calibrate(self, terminated=False, angle_deg=0):
        quiet = self.quiet if terminated else None
        return measure_hybrid(
            self.listen, self.layout, self.setup, Placement(angle_deg), quiet=quiet
        )

    def errors(self, made):
        """The (2, elements - 1) errors in degrees and dB, and the same over their sigmas."""
        ratios = (made.gain * self.gains[0] / self.gains)[1:]
        errors = np.array([np.angle(ratios, deg=True), decibels(power(ratios))])
        return errors, errors / [made.uncertainty[key][1:] for key in ("phase_deg", "gain_db")]

    def noise_error_db(self, made):
        found = stage_of(made, self.layout).noise(np.ones(self.elements))[0]
        return float(decibels(found / (self.noise_powers.sum() + CHAIN_NOISE)))


def figures(seeds, terminated=False, **keys):
    """Over those seeds: the worst rms errors, the 95% intervals' coverage, and the worst noise."""
    rms, scores, noise, readings, warned = [], [], [], 0, 0
    for seed in seeds:
        array = OneChain(seed, **keys)
        made = array.calibrate(terminated)
        errors, score = array.errors(made)
        rms.append(np.sqrt(np.mean(errors**2, axis=1)))
        scores.append(score)
        noise.append(abs(array.noise_error_db(made)))
        readings, warned = len(array.settings), warned + bool(made.warnings)
    return {
        "phase_deg": np.max(rms, axis=0)[0],
        "gain_db": np.max(rms, axis=0)[1],
        "coverage": np.mean(np.abs(scores) < 1.96),
        "noise_db": max(noise),
        "readings": readings,
        "warned": warned,
    }
