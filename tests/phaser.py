"""An emulated Phaser behind the real driver, and what only its emulator knows."""

from contextlib import contextmanager

import numpy as np

import testbed
from analysis.hybrid.stage import AnalogStage
from analysis.hybrid.weights import design
from analysis.numerics import decibels, from_spectrum
from testbed.emulator.bench import Bench
from tests.support import preset


@contextmanager
def served(seed=0, **keys):
    """The preset's configuration at the address of its board, and the server."""
    config = preset("phaser", **keys)
    with testbed.emulate(config, seed=seed) as server:
        yield config.changed({"radio.uri": server.uri}), server


def crowded_scene(rng, interferers):
    """Keys for ROT 15 dB, with the first interferer one to two beamwidths from the user."""
    user = rng.uniform(-30, 30)
    bearings = [user + rng.choice([-1, 1]) * rng.uniform(12, 25), rng.uniform(-60, 60)]
    return {
        "emulator__scene__interferers": interferers,
        "emulator__scene__bearings_deg": bearings[:interferers],
        "emulator__scene__rot_db": 15,
        "emulator__user__bearing_deg": user,
    }


def best_quantized_sinr_db(config, seed):
    truth = Bench(config, seed).truth(0)
    gains, noises = truth["block_gains"][:, 0], (truth["noise_power"], truth["chain_noise_power"])
    interference = from_spectrum(truth["signatures"], truth["block_powers"][:, 0])
    best = design(AnalogStage(config.layout, gains, *noises), interference, truth["user_channel"])
    return float(decibels(best.predicted_sinr))


def calibration_errors(calibration, config):
    """Rms over the elements, in degrees and in dB, from the emulator's own gains."""
    bench = Bench(config, 0)
    true = bench.analog.gains * bench.front_end.gains(0)[list(config.layout.chain_of)]
    errors = (calibration.gain * true[0] / true)[1:]
    parts = np.angle(errors, deg=True), decibels(np.abs(errors) ** 2)
    return tuple(float(np.sqrt(np.mean(part**2))) for part in parts)
