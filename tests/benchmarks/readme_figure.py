"""The README's figure, from the benchmark `headline`: python -m tests.benchmarks.readme_figure"""

import numpy as np
from matplotlib.figure import Figure

from analysis.estimators import built_in
from testbed.report.style import add_legend, dress, lines
from tests.benchmarks import headline


def draw(axes, cells, across):
    places = [cell[across] for cell in cells]
    for name, style in lines(map(built_in, cells[0]["estimators"])).items():
        figures = [(cell["estimators"][name], 100 / cell["optimal_rate"]) for cell in cells]
        mean, low, high = np.array(
            [np.multiply([one["throughput"], *one["throughput_ci"]], to) for one, to in figures]
        ).T
        axes.plot(places, mean, **style)
        axes.fill_between(places, low, high, color=style["color"], alpha=0.12, linewidth=0)
    if across == "snapshots":
        axes.set_xscale("log")
        axes.minorticks_off()
    axes.set_xticks(places, [f"{place:g}" for place in places])
    dress(axes)


def main():
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    draw(left, headline.scene(), "rot_db")
    draw(right, headline.snapshots(), "snapshots")
    left.set(xlabel="Interference over noise (dB)", ylim=(0, 100))
    left.set_ylabel("Throughput (% of perfect knowledge)")
    right.set_xlabel("Snapshots T")
    left.set_title("With 4 snapshots", fontsize=10)
    right.set_title("With interference 10 dB over the noise", fontsize=10)
    figure.supxlabel(
        "32 ideal elements; PBCE counts the paths; bands are 95% intervals", fontsize=9
    )
    add_legend(figure, left.get_legend_handles_labels()[0]).savefig("docs/throughput.png", dpi=130)


if __name__ == "__main__":
    main()
