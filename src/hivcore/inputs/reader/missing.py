"""Missing values: the usual spellings, declared codes, and codes that were not declared."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from hivcore._types import FloatArray
from hivcore.inputs.reader.cells import Places

_BLANK = frozenset(["", ".", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null"])
# These can be real categories, so they are missing only among numbers or dates.
_BLANK_AMONG_VALUES = re.compile(r"\.[a-z_]|\\N|#NULL!")
_LIKELY_WORD = re.compile(
    r"[-?*–—]+|n\.?[adk]\.?|n/[dk]|unk|dk|nil|none|missing|unknown|refused|don't know"
    r"|not (known|done|recorded|available|applicable|stated)|#[a-z/0]+[!?]",
    re.IGNORECASE,
)
_LIKELY_NUMBER = re.compile(r"-?(9+[678]|77+|88+|99+(\.9+)?)|-[1789]")


def is_blank(cell: Any) -> bool:
    """Tell whether a cell is one of the usual spellings of a missing value."""
    return isinstance(cell, str) and len(cell) < 5 and cell.lower() in _BLANK


def is_blank_among_values(cell: Any) -> bool:
    """Tell whether a cell is a statistics package's spelling of a missing number or date."""
    return isinstance(cell, str) and _BLANK_AMONG_VALUES.fullmatch(cell) is not None


def is_likely_word(cell: Any) -> bool:
    """Tell whether a cell reads like a person's way of saying that a value is missing."""
    return isinstance(cell, str) and _LIKELY_WORD.fullmatch(cell) is not None


class Codes:
    """The codes that the user has declared missing in one column."""

    def __init__(self, codes: Iterable[object]) -> None:
        self.words = {str(code).strip().casefold() for code in codes}
        self.numbers = [number for word in self.words for number in _as_number(word)]

    def match(self, cell: Any) -> bool:
        """Tell whether a cell, as it is written, is one of the codes."""
        return str(cell).removesuffix(" 00:00:00").casefold() in self.words


def _as_number(word: str) -> list[float]:
    try:
        return [float(word)]
    except ValueError:
        return []


def likely_codes(values: FloatArray) -> list[float]:
    """Find numbers such as 9999 or -9 that stand apart from the rest of a column."""
    seen = np.unique(values[np.isfinite(values)]).tolist()
    high: list[float] = []
    low: list[float] = []
    while seen and seen[-1] > 0 and _LIKELY_NUMBER.fullmatch(f"{seen[-1]:.12g}"):
        high.append(seen.pop())
    while seen and seen[0] < 0 and _LIKELY_NUMBER.fullmatch(f"{seen[0]:.12g}"):
        low.append(seen.pop(0))
    if len(seen) < 2:
        # With so little to stand apart from, only a long code is suspect.
        floor = max([900, *(1.5 * abs(value) for value in seen)])
        return [code for code in [*low, *high[::-1]] if abs(code) > floor]
    if seen[:2] in ([0, 1], [1, 2]) and 9 in seen and set(seen[2:]) <= {7, 8, 9}:
        return [*low, *seen[2:], *high[::-1]]
    below = [code for code in low if seen[0] >= 0 or code < 1.5 * seen[0] - 9]
    return below + [code for code in high[::-1] if code > 1.5 * abs(seen[-1])]


def code_doubt(name: str, values: FloatArray, codes: list[float], places: Places) -> str:
    """Word the warning about numbers that may be codes."""
    rows = np.flatnonzero(np.isin(values, codes))
    shown = [f"{code:.12g}" for code in codes]
    return (
        f"Column {name!r}, {places.name(rows)}: {' or '.join(shown)} may be a code for a missing "
        f"value, but was read as a number. If it is a code, declare it with "
        f"missing_codes=[{', '.join(shown)}]."
    )
