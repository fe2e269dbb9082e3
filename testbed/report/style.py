"""One look for every figure, and one colour for each estimator."""

import base64
import io
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# PBCE in strong colours and solid lines; the baselines muted and dashed.
COLOURS = {
    "ls": "#000000",
    "pbce-gae": "#0072b2",
    "pbce-beam": "#0072b2",
    "pbce-sge": "#56b4e9",
    "pbce-gec": "#009e73",
    "auto": "#c4112f",
    "pbce-gec-weighted": "#7fc97f",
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
    dashes = (
        ":" if name in ("bound", "pbce-id") else "-" if name.startswith(("pbce", "auto")) else "--"
    )
    return {"color": COLOURS[name], "linestyle": dashes, "linewidth": width, "label": label or name}


def dress(axes: Axes) -> None:
    axes.grid(color="#e6e6e6")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def canvas(x_label: str, y_label: str, height: float = 3.6) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(8.6, height), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    dress(axes)
    return figure, axes


def add_legend(figure: Figure, handles: list[Any] | None = None) -> Figure:
    options: dict[str, Any] = {"loc": "outside right upper", "frameon": False, "fontsize": 9}
    figure.legend(**options | ({} if handles is None else {"handles": handles}))
    return figure


def image(figure: Figure, kind: str) -> bytes:
    """kind: "svg", "png" or "pdf"."""
    file = io.BytesIO()
    unsaid = {"svg": ("Creator", "Date", "Format", "Type"), "pdf": ("CreationDate",)}.get(kind, ())
    with rc_context({"pdf.fonttype": 42}):  # Publishers refuse the default, Type 3 fonts.
        figure.savefig(file, format=kind, dpi=200, metadata=dict.fromkeys(unsaid))
    return file.getvalue()


def data_uri(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(image(figure, "svg")).decode()
