"""Text files as people save them: the one place that decodes bytes and finds the delimiter."""

import codecs
import csv
import io
import os
import re
import unicodedata
from collections import Counter
from pathlib import Path

from mcstudy.errors import InputError

SIZE_LIMIT = 20 * 2**20
_SIGNS = str.maketrans({"−": "-", "–": "-", "—": "-", "’": "'"})
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with Path(path).open("rb") as file:
            raw = file.read(SIZE_LIMIT + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > SIZE_LIMIT:
        raise InputError(
            f"{path} is larger than the limit of {SIZE_LIMIT >> 20} MB. Save only the series needed."
        )
    return raw


def decode(raw: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, with plain line ends, and the encoding used.

    Bytes that are not Unicode are read as Windows-1252. That guess can only garble names: digits,
    signs and delimiters are the same in every legacy code page.
    """
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and 4 * raw[:400].count(0) > len(raw[:400]):
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    for name in [encoding] if encoding else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = raw.decode(name)
        except (UnicodeError, LookupError):
            continue
        text = re.sub(r"\r+\n|[\r\x85\u2028\f]", "\n", text.replace("\ufeff", ""))
        return text.rstrip("\x1a\x00"), name
    raise InputError(f"the file is not {encoding} text. Name its encoding with --encoding.")


def tidy(cell: str) -> str:
    """In lower case, with plain signs and without a spreadsheet's quotes."""
    cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS).lower()
    return re.sub(r"""^(?:=?"(.*)"|'(.*?)'?)$""", r"\1\2", cell.replace("\u200b", "").strip())


def split(text: str, delimiter: str) -> list[list[str]]:
    """Rows of trimmed fields. A space stands for any run of white space."""
    if delimiter == " ":
        fields = re.compile(r'"([^"]*)"|(\S+)')
        return [[a or b for a, b in fields.findall(line)] for line in text.split("\n")]
    try:
        rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        return [[field.strip() for field in row] for row in rows]
    except csv.Error as error:
        raise InputError(f"the file is not a table: {error}. Look for an unclosed quote.") from None


def find_delimiter(text: str) -> str:
    """The first of tab, semicolon, bar and comma that most lines with digits hold."""
    if declared := re.match(r'"?sep=(.)', text):
        return declared[1]
    lines = [re.sub(r'"[^"]*"', "0", line) for line in text.split("\n") if re.search(r"\d", line)]
    for delimiter in "\t;|,":
        counts = Counter(line.count(delimiter) > 0 for line in lines)
        if counts[True] > counts[False]:
            return delimiter
    return " "


def csv_rows(path: str | os.PathLike[str]) -> list[dict[str, str]]:
    """A small table with named columns. Lines that start with # are comments."""
    text = decode(read_bytes(path))[0]
    delimiter = find_delimiter(text)
    rows = [row for row in split(text, delimiter) if any(row) and not row[0].startswith("#")]
    width = Counter(len(row) for row in rows).most_common(1)[0][0] if rows else 0
    rows = [row for row in rows if sum(map(bool, row)) > 1 or width == 1]  # titles and notes
    table = []
    for row in rows[1:]:
        if any(row[len(rows[0]) :]):
            raise InputError(f"{path}: the row {row} has more fields than the header {rows[0]}.")
        fields = [re.sub(r"^(-?\d*),(\d+)$", r"\1.\2", field) for field in row]
        table.append({name: field for name, field in zip(rows[0], fields, strict=False) if name})
    return table


def joined(items: list[str]) -> str:
    """As "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
