"""One look for every figure, and one colour for each estimator."""

import base64
import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# PBCE in strong colours and solid lines; the baselines muted and dashed.
COLOURS = {
    "ls": "#000000",
    "pbce-gae": "#0072b2",
    "pbce-sge": "#56b4e9",
    "pbce-gec": "#009e73",
    "pbce-music": "#cc79a7",
    "pbce-id": "#6a3d9a",
    "mrc": "#999999",
    "loaded": "#8c6d31",
    "fml": "#d55e00",
    "rblw": "#e69f00",
    "oas": "#b5b35c",
    "bound": "#555555",
}


def line(name: str, label: str = "", width: float = 1.6) -> dict[str, Any]:
    dashes = ":" if name in ("bound", "pbce-id") else "-" if name.startswith("pbce") else "--"
    return {"color": COLOURS[name], "linestyle": dashes, "linewidth": width, "label": label or name}


def canvas(x_label: str, y_label: str, height: float = 3.6) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(8.6, height), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    axes.grid(color="#e6e6e6")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def add_legend(figure: Figure) -> Figure:
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    return figure


def data_uri(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(
        image, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
