"""Every estimator on the standard scene: python -m tests.benchmarks.standard_scene [TRIALS]"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

from threadpoolctl import threadpool_limits

from tests.standard_scene import COLUMNS, REFERENCE, SCATTER, figures


def main(trials=600):
    print("| ROT dB | T |", " | ".join(COLUMNS), "|")
    short = []
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        results = pool.map(figures, *zip(*REFERENCE, strict=True), repeat(trials))
        for (cell, reference), result in zip(REFERENCE.items(), results, strict=True):
            row = " | ".join("{:.0f} / {:.0f}".format(*result[column]) for column in COLUMNS)
            print(f"| {cell[0]} | {cell[1]} | {row} |", flush=True)
            short += [
                (cell, column, round(float(ours), 1), theirs)
                for column in COLUMNS
                for ours, theirs in zip(result[column], reference[column], strict=True)
                if ours < theirs - SCATTER
            ]
    print(f"More than {SCATTER} points below the reference:", short or "none")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
