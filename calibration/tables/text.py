"""This module reads text as people save it: in any encoding, and with any separator."""

import codecs
import csv
import re

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: Spreadsheets write these in place of a value, in any language. They do not start a comment.
_CELL_ERROR = r'#(N/?[ABDV]|[¡¿]?[^\W\d_][\w/.]*[!?])(?=$|[\s,;|"])|#{2,}(?=[,;|\t] ?[-+#0-9])'
_COMMENT = re.compile(rf"(?!{_CELL_ERROR})(#|%|//|```)+")
#: Where spaces part the cells, those round the sign in a complex number do not.
_SPACED_SIGN = re.compile(r" ([+-]) ")


def decode(data: bytes) -> str:
    """Return the text with plain line ends, in the encoding that its first bytes show."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "")
    if not encoding and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding:
            raise
        # Keys and numbers are ASCII, so a wrong guess can only misspell a note or a comment.
        text = data.decode("cp1252", errors="replace")
    text = re.sub(r"\r+\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ")
    return text.replace("\ufeff", "").rstrip("\x1a\0")


def split_cells(text: str) -> tuple[dict[int, list[str]], list[str]]:
    """Return the cells of each line that has any, by line number, and those of a comment above.

    That comment is the last before the first row, which is where NumPy writes a header.
    """
    lines: dict[int, str] = {}
    comment = ""
    for number, line in enumerate(text.split("\n"), 1):
        if mark := _COMMENT.match(line.lstrip(' "')):
            comment = comment if lines else line.lstrip(' "')[mark.end() :]
        elif line.strip(' \t,;|"') and not line.lower().startswith("sep="):
            lines[number] = line
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in list(lines.values())[-2:]]
    separator = next((s for s in ";\t|," if all(s in line for line in unquoted)), " ")

    def cells(line: str) -> list[str]:
        if separator == " ":
            line = _SPACED_SIGN.sub(r"\1", line.strip()).replace(" (deg", "(deg")
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        return [cell.strip() for cell in row]

    return {number: cells(line) for number, line in lines.items()}, cells(comment)


def number_in(cell: str) -> complex | None:
    """Return the number in a cell such as `-3,5` or `0.7 + 0.7i`, or None if it holds none."""
    text = cell.lower().replace("\N{MINUS SIGN}", "-").replace(",", ".").lstrip("'").rstrip("°")
    text = re.sub(r" *([+-]) *", r"\1", text).replace("+-", "-")
    if "_" in text or ("(" in text and not re.search("[ij]", text)):  # Spreadsheets mean -3 by (3).
        return None
    try:
        return complex(re.sub(r"\*?i(?=\)?$)", "j", text))
    except ValueError:
        return None
