"""Delimited text: its encoding, its delimiter and its rows."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

from hivcore.inputs.errors import DataError
from hivcore.inputs.reader.numbers import is_number

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Where two delimiters fit equally well, the comma is the likelier to be part of a value.
_DELIMITERS = "\t;|,"
_LINE = re.compile(r"[^\r\n]*(?:\r\r\n|\r\n|\r|\n)|[^\r\n]+")
_DECLARATION = re.compile(r'"?sep=(.)"?[ ,;\t]*(?=[\r\n])', re.IGNORECASE)
# What a wrong delimiter leaves in a cell. In prose, a space follows a comma or semicolon.
_UNCUT = re.compile(r'\t|[,;|](?! [^\W\d])|"')
_SAMPLE_ROWS = 200
_BLOCK = 2**20
_END = "\ufffe"  # Not a character, so no text holds it.


def decode(content: bytes, encoding: str | None) -> tuple[str, bool]:
    """Give the file's text, and whether its code page had to be guessed."""
    known = encoding or _marked_encoding(content)
    guessed = False
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise DataError(
            f"There is no text encoding called {encoding!r}",
            remedy="Use a name such as utf-8, utf-16, cp1252 or cp1251.",
        ) from None
    except UnicodeError as error:
        if known or _is_mostly_utf8(content):
            raise _undecodable(content, known or "UTF-8", error) from None
        text, guessed = _western(content), True
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"The file is not text, or it is damaged: line {line} holds a zero byte",
            remedy="Save it as CSV, Excel, Stata, SPSS, SAS or Parquet.",
        )
    # Old Windows programs end a text file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a"), guessed


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Digits and delimiters in UTF-16 have a zero in every second byte.
    even, odd = content[0:4096:2], content[1:4096:2]
    if odd.count(0) > len(odd) / 3 and even.count(0) < len(even) / 20:
        return "utf-16-le"
    if even.count(0) > len(even) / 3 and odd.count(0) < len(odd) / 20:
        return "utf-16-be"
    return None


def _is_mostly_utf8(content: bytes) -> bool:
    """Tell UTF-8 with a few bad bytes, which a code page would garble, from a true code page."""
    beyond_ascii = re.findall("[^\0-\x7f]", content.decode("utf-8", "replace"))
    return beyond_ascii.count("\ufffd") < len(beyond_ascii) / 2


def _western(content: bytes) -> str:
    try:
        return content.decode("cp1252")
    except UnicodeDecodeError as error:
        raise _undecodable(content, "UTF-8 or cp1252", error) from None


def _undecodable(content: bytes, encoding: str, error: UnicodeError) -> DataError:
    line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
    return DataError(
        f"Line {line} is not valid {encoding} text",
        remedy='Save the file as UTF-8, or name its code page, as in encoding="cp1251".',
    )


def find_delimiter(text: str) -> str:
    """Choose the delimiter that cuts the most rows cleanly and into the same number of cells."""
    if declared := _DECLARATION.match(text):
        return declared[1]

    lines = [match[0] for match in islice(_LINE.finditer(text), _SAMPLE_ROWS)]

    def score(delimiter: str) -> int:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows.extend(row for row in reader if len(row) > 1)
        regular = max(Counter(map(len, rows)).values(), default=0)
        clean = sum(not any(_UNCUT.search(c) and not is_number(c) for c in row) for row in rows)
        return len(rows) + regular + clean

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    # A delimiter that cuts only the odd row is part of a value, in a table of one column.
    return best if scores[best] > sum(bool(line.strip()) for line in lines) / 2 else ","


def read_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each record with the number of the line on which it starts."""
    lines = chain.from_iterable(_blocks_of_lines(text))
    skipped = 0
    if _DECLARATION.match(text):
        next(lines)
        skipped = 1
    # The csv module, unlike pandas' parser, tells where a record starts and how many cells it has.
    # A quotation mark that is never closed takes in the extra last line, and so shows itself.
    reader = csv.reader(chain(lines, [_END]), delimiter=delimiter, skipinitialspace=True)
    start, width = 1, 0
    try:
        for row in reader:
            if reader.line_num > start and _swallows_rows(row, delimiter, width):
                raise _unclosed(start + skipped)
            if row == [_END]:
                return
            yield start + skipped, row
            start, width = reader.line_num + 1, len(row)
    except csv.Error:
        raise _unclosed(start + skipped) from None


def _blocks_of_lines(text: str) -> Iterator[io.StringIO]:
    """Cut text into blocks of whole lines, since a StringIO takes four bytes a character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield io.StringIO(text[start:end].replace("\r\r\n", "\n"), newline="")
        start = end


def _swallows_rows(row: list[str], delimiter: str, width: int) -> bool:
    """Tell a stray quotation mark from a cell that really has several lines."""
    for cell in row:
        lines = cell.splitlines()
        delimiters = [line.count(delimiter) for line in lines]
        # Between two stray marks in one column, every row adds its full share of delimiters.
        if len(lines) > 1 and width > 1 and sum(delimiters) == (len(lines) - 1) * (width - 1):
            return True
        if cell.endswith(_END) or (width > 2 and width - 1 in delimiters[1:-1]):
            return True
    return False


def _unclosed(line: int) -> DataError:
    return DataError(
        f"Line {line} opens a quotation mark that is not closed in its own cell",
        remedy="Close or remove it.",
    )
