"""How often the 95% intervals hold: python -m tests.benchmarks.intervals [RUNS] [ELEMENTS] [ROT]

Coverage and false calls are among the runs that are said to have enough scenes. Where under a
fifth have, they are among all the runs.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

from testbed.runners.batches import one_blas_thread
from tests.held_scenes import FIGURES, pool, study

#: Frames, and how many of them a scene lasts. Under 1, that is the chance of a change in a frame.
CASES = (
    *((20, 1), (400, 1), (20, 2), (20, 5), (20, 20), (50, 5), (80, 5), (80, 10), (80, 20)),
    *((200, 20), (400, 5), (400, 20), (200, 0.1)),
)


def main(runs=1000, elements=8, rot_db=10):
    print("| Frames | A scene lasts | Enough scenes |", " | ".join(FIGURES), "| alike | unlike |")
    scene = {"elements": elements, "rot_db": rot_db}
    pool(**scene)
    with ProcessPoolExecutor(initializer=one_blas_thread) as workers:
        jobs = [workers.submit(study, *case, runs, **scene) for case in CASES]
        for (frames, hold), job in zip(CASES, jobs, strict=True):
            enough, covered, called = job.result()
            shares = (f"{100 * one:.1f}" for one in (enough, *covered, *called))
            lasts = hold if hold >= 1 else f"{1 / hold:g}, at random"
            print(f"| {frames} | {lasts} |", " | ".join(shares), "|", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
