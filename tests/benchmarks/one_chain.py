"""One RF chain: the SINR under the best weights that the array can take, in dB.

python -m tests.benchmarks.one_chain [scenes]
"""

import sys

import numpy as np

from tests.one_chain import CODEBOOK, ECHOES, PANEL, RAYS, loss_db

ROWS = (
    ("Line of 16, single rays", RAYS, (8, 16)),
    ("The same, with a codebook of 64", CODEBOOK, (8, 16)),
    ("The same, with echoes and errors", ECHOES, (32,)),
    ("4 by 4 panel", PANEL, (16, 24, 32)),
)

if __name__ == "__main__":
    scenes = int(sys.argv[1]) if sys.argv[1:] else 100
    print("Median / mean / 90th percentile of sweep, auto on fixed dwells, and auto adapting")
    for title, rig, counts in ROWS:
        for dwells in counts:
            cells = []
            for method in ("sweep", "auto", "adaptive"):
                losses = [loss_db(rig, 1000 + seed, dwells, method) for seed in range(scenes)]
                figures = np.median(losses), np.mean(losses), np.quantile(losses, 0.9)
                cells.append(" / ".join(f"{figure:z.1f}" for figure in figures))
            print(f"| {title} | {dwells} | {' | '.join(cells)} |", flush=True)
