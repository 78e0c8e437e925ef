"""Columns of labels, in which Positive, positive and POSITIVE are one word."""

import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np

from hivcore._types import BoolArray
from hivcore.inputs.reader.cells import Cells, listed

# Case never tells these apart, so merging their spellings needs no warning.
_COMMON = frozenset(
    "positive negative pos neg yes no y n true false male female m f recent".split()  # noqa: SIM905
)


def as_written(cells: Cells, chosen: BoolArray) -> Any:
    """Give each chosen distinct cell as text, and None for the rest."""
    labels = [str(cell) if keep else None for cell, keep in zip(cells.values, chosen, strict=True)]
    return np.array(labels, dtype=object)


def _word(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split()).removesuffix(".")


def read_words(cells: Cells, chosen: BoolArray, doubts: list[str]) -> Any:
    """Give each distinct cell in the commonest of its spellings, or as true or false."""
    import pandas as pd

    labels = as_written(cells, chosen)
    spellings = defaultdict(list)
    for i in np.flatnonzero(chosen):
        spellings[_word(labels[i])].append(i)
    if spellings.keys() <= {"true", "false"}:
        truths = [label and _word(label) == "true" for label in labels]
        return np.array(truths) if chosen.all() else pd.array(truths, dtype="boolean")

    counts = cells.counts()
    merged = np.zeros(len(labels), dtype=bool)
    for word, same in spellings.items():
        if len(same) > 1:
            labels[same] = labels[max(same, key=counts.__getitem__)]
            merged[same] = word not in _COMMON
    if merged.any():
        doubts.append(
            f"Column {cells.name!r}: labels that differ only in case or spacing were taken as the "
            f"same ({listed(as_written(cells, merged)[merged], 4)}). Keep them apart with text=."
        )
    return labels
