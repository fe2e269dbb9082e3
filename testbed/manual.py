"""This module reads the manual, which an installed copy carries inside this package."""

from pathlib import Path

from testbed.errors import InputError

_HERE = Path(__file__).parent
FOLDER = _HERE / "docs" if (_HERE / "docs").is_dir() else _HERE.parent / "docs"


def pages() -> dict[str, str]:
    """Return each page's title by its name."""
    files = sorted(FOLDER.glob("*.md"))
    return {f.stem: f.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for f in files}


def page(name: str) -> str:
    """Return the Markdown of that page. Raise InputError if there is none."""
    stem = Path(name.lower()).name.removesuffix(".md")
    if stem not in pages():
        raise InputError(f"There is no page {name!r}. The pages are: {', '.join(pages())}.")
    return (FOLDER / f"{stem}.md").read_text(encoding="utf-8")
