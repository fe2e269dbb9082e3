"""Rate and throughput on the standard scene, and the reference figures that they are held to."""

import numpy as np

import analysis
from analysis.combiner import combine, sinr
from analysis.simulation.scene import SceneModel
from analysis.throughput import BACKOFFS, rate

COLUMNS = (
    "ls mrc fml rblw printed pbce-gae pbce-sge pbce-gec pbce-music pbce-id".split()  # noqa: SIM905
)
SCATTER = 4
# Rate / throughput in % of the perfect-knowledge rate, by (ROT dB, T). From an independent NumPy
# prototype with 600 trials a cell; other draws move a figure by up to SCATTER points.
_REFERENCE = {
    (-10, 2): "27/3 99/84 97/83 97/81 97/84 98/85 98/84 98/85 96/83 98/88",
    (-10, 4): "40/12 99/84 96/84 97/84 92/71 98/87 98/86 97/87 97/86 98/91",
    (-10, 8): "54/35 99/84 95/84 98/85 88/60 98/88 99/85 98/88 98/87 98/92",
    (-10, 16): "63/48 99/84 96/85 99/85 95/74 99/90 99/84 98/89 98/89 99/92",
    (0, 2): "12/3 86/55 86/61 87/60 87/68 91/71 91/71 91/70 90/68 94/77",
    (0, 4): "25/10 86/56 87/64 88/64 87/69 93/76 93/75 93/74 92/72 95/81",
    (0, 8): "43/30 86/58 89/71 90/71 74/45 95/81 94/79 93/76 93/75 96/84",
    (0, 16): "57/44 85/55 91/75 91/74 71/43 96/83 95/80 94/77 94/76 97/88",
    (10, 2): "1/1 55/25 61/34 61/32 78/59 83/62 83/62 80/56 73/47 87/70",
    (10, 4): "5/2 52/24 69/44 69/40 79/62 86/69 86/69 76/52 75/50 90/77",
    (10, 8): "31/20 53/25 81/61 80/54 76/49 90/77 90/75 77/51 78/53 92/82",
    (10, 16): "55/41 54/26 90/77 90/68 67/40 94/84 93/82 78/52 79/54 95/88",
    (20, 2): "0/0 20/6 30/13 30/11 69/47 71/50 72/50 54/31 40/19 83/68",
    (20, 4): "0/0 21/6 56/32 47/15 74/55 79/61 79/61 45/24 44/22 86/76",
    (20, 8): "29/19 21/5 80/60 66/19 73/45 82/66 82/65 40/20 45/22 87/80",
    (20, 16): "54/40 21/6 89/77 83/26 67/41 84/68 84/69 40/19 45/23 89/84",
}
REFERENCE = {
    cell: dict(zip(COLUMNS, (tuple(map(int, x.split("/"))) for x in row.split()), strict=True))
    for cell, row in _REFERENCE.items()
}


def figures(rot_db, snapshots, trials, columns=COLUMNS, paths=12):
    """(rate, throughput) in % by column, with the best back-off for each."""
    rng = np.random.default_rng([snapshots, rot_db + 100])
    best, rates = 0.0, {column: [] for column in columns}
    for _ in range(trials):
        scene = SceneModel(rot_db=rot_db).draw(rng)
        samples, channel, truth = (
            scene.snapshots(snapshots, rng),
            scene.user_channel,
            scene.covariance,
        )
        best += rate(combine(truth, channel).predicted_sinr) / trials
        for column in columns:
            fit = analysis.estimate(
                samples,
                "pbce-gae" if column == "printed" else column,
                noise_power=1.0,
                paths=paths,
                phase_shifts=scene.phase_shifts if column == "pbce-id" else None,
                regularize=column != "printed",
            )
            combiner = combine(fit.covariance, channel)
            achieved = sinr(combiner.weights, channel, truth)
            rates[column].append((rate(combiner.predicted_sinr), rate(achieved)))
    result = {}
    for column, pairs in rates.items():
        predicted, achieved = np.array(pairs).T[:, :, None]
        delivered = np.where(predicted * BACKOFFS <= achieved, predicted * BACKOFFS, 0).mean(axis=0)
        result[column] = (100 * achieved.mean() / best, 100 * delivered.max() / best)
    return result


def points_of(estimates, truths, channels):
    """Each estimator's throughput at its best back-off, in % of the perfect-knowledge rate.

    estimates: (blocks, estimators, N, N). truths: (blocks, N, N). channels: (blocks, N).
    """
    every = np.concatenate([estimates, truths[:, None]], axis=1)
    wanted = channels[:, None, :, None]
    weights = np.linalg.solve(every, np.broadcast_to(wanted, (*every.shape[:3], 1)))
    predicted = (weights.conj() * wanted).sum(axis=(2, 3)).real
    achieved = predicted**2 / (weights.conj() * (truths[:, None] @ weights)).sum(axis=(2, 3)).real
    predicted, achieved = np.log2(1 + predicted), np.log2(1 + achieved)
    order = np.argsort(-achieved / predicted, axis=0)
    headroom, sent = (np.take_along_axis(a, order, 0) for a in (achieved / predicted, predicted))
    return 100 * (headroom * sent.cumsum(axis=0)).max(axis=0)[:-1] / achieved[:, -1].sum()
