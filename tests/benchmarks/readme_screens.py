"""The README's screenshots, which need Chromium: python -m tests.benchmarks.readme_screens"""

import io
import subprocess
import tempfile
from pathlib import Path

from PIL import Image
from rich.console import Console
from rich.terminal_theme import MONOKAI

import testbed
from testbed.cli.live import screen_of

IMAGES = Path("docs/images")
TERMINAL = (
    '<meta charset="utf-8"><body style="margin: 16px; color: {foreground}; '
    'background: {background}"><pre style="font: 17px/20px monospace">{code}</pre>'
)
#: Chromium's window is higher than its page, so a larger one is cut to size.
SPARE_PIXELS = 200


def screenshot(page, name, width, height):
    whole = page.with_suffix(".png")
    flags = "--headless", "--no-sandbox", "--hide-scrollbars", f"--screenshot={whole}"
    size = f"--window-size={width},{height + SPARE_PIXELS}"
    subprocess.run(["chromium", *flags, size, page.as_uri()], check=True, capture_output=True)
    with Image.open(whole) as image:
        image.convert("RGB").crop((0, 0, width, height)).quantize().save(IMAGES / name)


def draw(folder):
    """Make both pictures from the demo in that folder."""
    IMAGES.mkdir(exist_ok=True)
    screenshot(folder / "report.html", "report.png", 1280, 800)
    seen = []
    testbed.replay(folder / "run.h5", estimators="ls,toeplitz,pbce-gae,auto", watch=seen.append)
    console = Console(file=io.StringIO(), width=80, height=24, record=True)
    console.print(screen_of(seen[-1], console))
    lines = console.export_text(clear=False).count("\n")
    page = folder / "live.html"
    console.save_html(str(page), theme=MONOKAI, code_format=TERMINAL, inline_styles=True)
    screenshot(page, "live.png", 856, 20 * lines + 34)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        testbed.demo(name)
        draw(Path(name))
