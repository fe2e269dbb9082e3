"""auto and auto-pooled, told a wrong geometry: python -m tests.benchmarks.wrong_model PART [COUNT]

PART is block, frame or measured. The first two give the lead over `fml`, or over `fml-pooled` at
its best width, in % of the perfect-knowledge rate, on the same trials, each with its best back-off.

`measured` needs TESTBED_DATA, with recordings/hhi-16 in it. That is six users on 16 antennas, over
the air, from fraunhoferhhi/libapsm, by Mehlhose, Marcus, Schäufele, Awan, Binder, Kasparick,
Cavalcante, Stańczak and Keller (IEEE Access 10, 2022, doi:10.1109/ACCESS.2022.3187040).
"""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from analysis import Slot
from analysis.array.geometry import PlacedArray, UniformLine
from analysis.dsp.observation import Observation
from analysis.estimators import built_in
from analysis.numerics import adjoint, complex_normal, power
from testbed.runners.batches import one_blas_thread
from tests.standard_scene import points_of

SEED = 2026  # Not the seed with which the constants were chosen.
#: Each point is T, the ROT in dB, and the number of interfering cells.
BLOCK_POINTS = ((1, 20, 1), (1, 10, 4), (2, 0, 4), (4, 10, 4), (4, 30, 2), (8, 20, 4), (32, 10, 4))
FRAME_POINTS = ((1, 10, 4), (4, 0, 4), (4, 20, 4), (4, 30, 2), (12, 20, 4))
#: A frame has so many blocks, this far apart, and a ray has this mean delay.
BLOCKS, BLOCK_HZ, DELAY_S = 12, 1.44e6, 100e-9


def line(elements, spacing=0.5):
    return np.outer(spacing * np.arange(elements), [1, 0, 0])


def circle(elements, radius):
    bearings = 2 * np.pi * np.arange(elements) / elements
    return radius * np.column_stack([np.cos(bearings), np.sin(bearings), 0 * bearings])


def panel(columns, rows, depths=(0,)):
    return np.array(
        [(x / 2, y, z / 2) for y in depths for z in range(rows) for x in range(columns)]
    )


@dataclass(frozen=True)
class Mistake:
    """A Mistake is an array, and the positions in wavelengths that the estimator is told of it."""

    actual: np.ndarray
    told: np.ndarray
    polarizations: int = 1
    unknown_phases: bool = False
    shuffled: bool = False

    def channels(self, rng, bearings, spread, blocks):
        """Return (blocks, elements, links) channels of unit mean power, each of three rays."""
        elements, shape = len(self.actual), (len(bearings), 3)
        azimuths = bearings[:, None] + spread * rng.uniform(-1, 1, shape)
        elevations = rng.uniform(-0.26, 0.26, shape)
        level = np.cos(elevations)
        toward = np.stack([-np.sin(azimuths) * level, np.cos(azimuths) * level, np.sin(elevations)])
        rays = np.exp(2j * np.pi * np.tensordot(self.actual, toward, 1))
        gains = complex_normal(rng, self.polarizations, *shape) / np.sqrt(3)
        rays *= gains.repeat(elements // self.polarizations, axis=0)
        cycles = np.multiply.outer(BLOCK_HZ * np.arange(blocks), rng.exponential(DELAY_S, shape))
        return np.einsum("nlr,blr->bnl", rays, np.exp(-2j * np.pi * cycles))

    def frame(self, rng, count, rot_db, cells, blocks):
        """Return a frame's snapshots, true covariances and user channels.

        Each cell has two users, and gives each run of four blocks to one of them.
        """
        elements = len(self.actual)
        bearings = 2 * np.pi * (rng.random() + np.arange(cells) / cells)
        links = self.channels(
            rng, bearings.repeat(2) + rng.uniform(-0.5, 0.5, 2 * cells), 0.26, blocks
        )
        runs = (np.arange(blocks)[:, None] + rng.integers(4, size=cells)) // 4
        served = 2 * np.arange(cells) + rng.integers(2, size=(blocks, cells))[runs, range(cells)]
        others = np.take_along_axis(links, served[:, None], 2) * np.sqrt(
            10 ** (rot_db / 10) / cells
        )
        every = np.concatenate([others, self.channels(rng, np.zeros(1), np.pi, blocks)], axis=2)
        if self.unknown_phases:
            every = every * np.exp(2j * np.pi * rng.random((elements, 1)))
        if self.shuffled:
            every = every[:, rng.permutation(elements)]
        others, user = every[..., :-1], every[..., -1]
        snapshots = others @ complex_normal(rng, blocks, cells, count)
        snapshots += complex_normal(rng, blocks, elements, count)
        return snapshots, others @ adjoint(others) + np.eye(elements), user


MISTAKES = {
    "Two polarizations, 4 by 4 by 2": Mistake(panel(4, 4, (0, 0)), panel(4, 4, (0, 0.01)), 2),
    "Two polarizations, 8 by 1 by 2": Mistake(panel(8, 1, (0, 0)), panel(8, 1, (0, 0.01)), 2),
    "A compact circle of 16, unknown phases": Mistake(
        circle(16, 0.53), circle(16, 0.53), unknown_phases=True
    ),
    "A line of 32, shuffled": Mistake(line(32), line(32), shuffled=True),
    "A line of 8, unknown phases": Mistake(line(8), line(8), unknown_phases=True),
    "A 4 by 4 panel, shuffled": Mistake(panel(4, 4), panel(4, 4), shuffled=True),
    "A line of 16, told as a circle": Mistake(line(16), circle(16, 0.53)),
    "A circle of 16, told as a line": Mistake(circle(16, 1.3), line(16)),
    "A 4 by 4 panel, told a tenth of its size": Mistake(panel(4, 4), panel(4, 4) / 10),
}


def estimates(name, snapshots, positions):
    """Return the (blocks, tunings, N, N) estimates of (blocks, N, T) snapshots in unit noise."""
    placed = PlacedArray.of(positions)
    placed = None if placed.even_spacing() else placed
    estimator, array = built_in(name), placed or UniformLine(len(positions))
    blocks = tuple(Observation.whiten(one, 1.0, placed) for one in snapshots)
    slots = [Slot(array, blocks, tuning=one) for one in estimator.tunings(Slot(array, blocks))]
    return np.swapaxes([[fit.covariance for fit in estimator.run(slot)] for slot in slots], 0, 1)


def lead(mistake, point, blocks, trials, seed=SEED):
    """Return the lead in points of `auto` on one block, or of `auto-pooled` on more."""
    rng = np.random.default_rng([seed, *point])
    frames = [mistake.frame(rng, *point, blocks) for _ in range(trials)]
    truths, users = (np.concatenate([frame[n] for frame in frames]) for n in (1, 2))

    def points(name):
        each = [estimates(name, frame[0], mistake.told) for frame in frames]
        return points_of(np.concatenate(each), truths, users).max()

    suffix = "-pooled" if blocks > 1 else ""
    return points("auto" + suffix) - points("fml" + suffix)


def _table(points, blocks, trials):
    print("| T, ROT dB, cells |", " | ".join(map(str, points)), "|")
    for label, mistake in MISTAKES.items():
        leads = (f"{lead(mistake, point, blocks, trials):+.1f}" for point in points)
        print(f"| {label} |", " | ".join(leads), "|", flush=True)


def block(trials=400):
    _table(BLOCK_POINTS, 1, trials)


def frame(trials=30):
    _table(FRAME_POINTS, BLOCKS, trials)


def _first_array(path):
    """Return the first (samples, columns) complex array of one of the recording's files."""
    raw = path.read_bytes()

    def number(offset):
        return int.from_bytes(raw[offset : offset + 4], "little")

    offset = 4
    for _ in range(number(0)):  # Past the names.
        offset += 4 + number(offset)
    samples, columns = number(offset + 4), number(offset + 8)
    values = np.frombuffer(raw, "<c8", samples * columns, offset + 4 + 4 * number(offset))
    return values.reshape(samples, columns).astype(complex)


def measured_frames(data, count, symbols=range(0, 26, 5)):
    """Return frames of the recording, in unit noise, with each of its six users as the wanted one.

    In each of 12 blocks of 12 subcarriers, every user's channel and its slope are fitted by least
    squares, and what is left gives the noise power. A frame is T subcarriers a block of one symbol,
    less the wanted user. Its truth is the covariance of the block's other 25 symbols.
    """
    folder = Path(data) / "recordings" / "hhi-16"

    def in_blocks(name, columns):
        grid = _first_array(folder / name)[: 26 * 144, :columns].reshape(26, 12, 12, columns)
        return grid.transpose(1, 3, 0, 2).reshape(12, columns, 26 * 12)

    received = in_blocks("rxData_QPSK_alltx_converted.bin", 16)
    sent = in_blocks("NOMA_signals_qpsk_complex.bin", 6)
    terms = np.concatenate([sent, sent * np.tile(np.arange(12) - 5.5, 26)], axis=1)
    channels = received @ np.linalg.pinv(terms)
    noise_rms = np.sqrt(power(received - channels @ terms).mean(axis=(0, 2)))[:, None]
    received, channels, frames = received / noise_rms, channels / noise_rms, []
    subcarriers = (12 * (np.arange(count) + 0.5) / count).astype(int)
    for user in range(6):
        rest = received - channels[..., user::6] @ terms[:, user::6]
        for symbol in symbols:
            others = rest[..., np.arange(26 * 12) // 12 != symbol]
            truths = others @ adjoint(others) / others.shape[-1]
            frames.append((rest[..., 12 * symbol + subcarriers], truths, channels[..., user]))
    return frames


def mean_sinr_db(name, frames, positions):
    """Return the mean SINR in dB of the estimator's best tuning."""
    found = np.concatenate([estimates(name, frame[0], positions) for frame in frames])
    truths, users = (np.concatenate([frame[n] for frame in frames])[:, None] for n in (1, 2))
    weights = np.linalg.solve(found, users[..., None])
    wanted = power(adjoint(weights) @ users[..., None])
    return (10 * np.log10(wanted / (adjoint(weights) @ truths @ weights).real)).mean(axis=0).max()


def measured():
    told = {"a line": line(16), "a circle": circle(16, 0.53), "a panel": panel(4, 4)}
    each = [measured_frames(os.environ["TESTBED_DATA"], count) for count in (2, 4, 8)]
    print("| Mean SINR in dB | T = 2 | T = 4 | T = 8 |")
    for suffix in ("", "-pooled"):
        rows = [(f"`fml{suffix}`", "fml", line(16))]
        rows += [(f"`auto{suffix}`, told {label}", "auto", told[label]) for label in told]
        for label, name, positions in rows:
            figures = (f"{mean_sinr_db(name + suffix, frames, positions):.1f}" for frames in each)
            print(f"| {label} |", " | ".join(figures), "|", flush=True)


if __name__ == "__main__":
    one_blas_thread()
    parts = {"block": block, "frame": frame, "measured": measured}
    parts[sys.argv[1]](*map(int, sys.argv[2:]))
