"""Runs of frames whose scene is held for a while, with the long-run figures that they estimate.

The scenes are the standard one on a few elements, and the estimators are written out here. So
thousands of runs take seconds, and nothing but the statistics is the product's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from analysis.numerics import adjoint, complex_normal, decibels
from analysis.performance.intervals import Mean
from analysis.performance.scenes import SceneSurvey, describe_scene
from analysis.throughput import BACKOFFS, ThroughputTally, rate
from testbed.results.rot import rot_db

SCENES, FRAMES, BLOCKS, SNAPSHOTS, HEARD = 1500, 12, 2, 4, 96
FIGURES = ("throughput", "lead", "ROT", "BLER")


@dataclass(frozen=True, eq=False)
class Pool:
    """Arrays begin (scenes, frames). rates: by estimator, predicted and achieved in each block."""

    rates: dict
    rots: np.ndarray
    failed: np.ndarray
    described: Callable

    @cache  # noqa: B019 (pools are cached for good anyway)
    def throughput(self, name):
        predicted, achieved = np.moveaxis(self.rates[name], 2, 0).reshape(2, -1)
        order = np.argsort(-achieved / predicted)
        headroom, sent = (achieved / predicted)[order], predicted[order].cumsum()
        return (headroom.clip(max=BACKOFFS[-1]) * sent).max() / len(sent)


def _rates(estimates, truths, users):
    weights = np.linalg.solve(estimates, np.broadcast_to(users, (*estimates.shape[:-1], 1)))
    predicted = (adjoint(weights) @ users).real[..., 0, 0]
    achieved = predicted**2 / (adjoint(weights) @ truths @ weights).real[..., 0, 0]
    return rate(np.stack([predicted, achieved], axis=2))


@cache
def pool(elements=8, rot_db=10.0):
    """`twin` is fml on other snapshots. `tied` is mrc, scaled to the throughput of fml."""
    rng, identity = np.random.default_rng(2026), np.eye(elements)

    def signatures(count):
        bearings = rng.uniform(0, 7, (SCENES, 1, count, 1)) + rng.uniform(
            -0.26, 0.26, (SCENES, 1, count, 3)
        )
        rays = np.exp(-1j * np.pi * np.arange(elements)[:, None, None] * np.sin(bearings))
        return ((rays * complex_normal(rng, SCENES, 1, count, 3)).sum(axis=3) / 3**0.5)[
            :, None, None
        ]

    def sample(blocks, count):
        heard = sources @ complex_normal(rng, SCENES, FRAMES, blocks, 3, count)
        heard += complex_normal(rng, *heard.shape)
        return heard @ adjoint(heard) / count

    def fml():
        values, vectors = np.linalg.eigh(sample(BLOCKS, SNAPSHOTS))
        return (vectors * np.maximum(values, 1)[..., None, :]) @ adjoint(vectors)

    sources, users = signatures(3) * (10 ** (rot_db / 10) / 3) ** 0.5, signatures(1)
    truths, white = sources @ adjoint(sources) + identity, sample(BLOCKS, SNAPSHOTS)
    white = np.einsum("...nn", white)[..., None, None] / elements * identity
    rates = {
        name: _rates(estimates, truths, users)
        for name, estimates in {"fml": fml(), "twin": fml(), "mrc": white}.items()
    }
    whole = sample(1, HEARD)[:, :, 0]
    known = users[:, :, 0, None, :, 0] + 0.1 * complex_normal(rng, SCENES, FRAMES, 1, elements)

    @cache
    def described(scene, frame):
        return describe_scene(whole[scene, frame], HEARD, known[scene, frame])

    achieved = rates["fml"][:, :, 1].mean(axis=2)
    rots = np.einsum("...nn", whole).real / elements - 1
    made = Pool(rates, rots, achieved < np.quantile(achieved, 0.25), described)
    rates["tied"] = rates["mrc"] * made.throughput("fml") / made.throughput("mrc")
    return made


def draw(rng, frames, hold):
    """Each frame's place in the pool. hold: in frames; or under 1, the chance of a change."""
    if hold < 1:
        numbers = (rng.random(frames) < hold).cumsum()
    else:
        numbers = (np.arange(frames) + rng.integers(hold)) // hold
    # A scene that outlasts its frames in the pool repeats them, which only adds to the correlation.
    order = (np.arange(frames) + rng.integers(FRAMES)) % FRAMES
    return list(zip(rng.integers(SCENES, size=frames + 1)[numbers], order, strict=True))


def survey(made, places):
    scenes = SceneSurvey()
    for scene, frame in places:
        scenes.add(made.described(scene, frame))
    return scenes.result()


def run(made, places):
    """The scenes found; whether each of `FIGURES` is covered; and false calls, alike and unlike."""
    found, tallies = (
        survey(made, places),
        {n: ThroughputTally() for n in ("fml", "twin", "tied", "mrc")},
    )
    rots, failures = Mean(), Mean()
    for place in places:
        for name, tally in tallies.items():
            tally.add_frame(*made.rates[name][place])
        rots.add_total(made.rots[place], 1)
        failures.add_total(made.failed[place], 1)
    scenes, fml = found.independent, tallies["fml"]

    def holds(interval, value):
        return interval[0] <= value <= interval[1]

    lead = made.throughput("fml") - made.throughput("mrc")
    covered = (
        holds(fml.interval(scenes), made.throughput("fml")),
        holds(fml.lead_over(tallies["mrc"], scenes=scenes), lead),
        holds(rot_db(rots, scenes, "quiet")[1], decibels(made.rots.mean())),
        holds(failures.share_interval(scenes), made.failed.mean()),
    )
    called = [not holds(fml.lead_over(tallies[n], scenes=scenes), 0) for n in ("twin", "tied")]
    return found, covered, called


def study(frames, hold, runs, **scene):
    """The share of runs with enough scenes; and among those, the coverages and the false calls."""
    rng, made = np.random.default_rng([frames, int(100 * hold)]), pool(**scene)
    found, covered, called = zip(
        *(run(made, draw(rng, frames, hold)) for _ in range(runs)), strict=True
    )
    trusted = np.array([one.enough and not one.still for one in found])
    counted = trusted if trusted.mean() > 0.2 else np.ones(runs, dtype=bool)
    return (
        trusted.mean(),
        np.mean(np.array(covered)[counted], 0),
        np.mean(np.array(called)[counted], 0),
    )
