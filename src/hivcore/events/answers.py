"""From each person's answers to the distinct patterns that the likelihood sums over."""

import math
from collections.abc import Sequence

import numpy as np

from hivcore._types import Column, FloatArray, IntArray, Label
from hivcore.events.periods import read_positions
from hivcore.inference.design import DesignRows, SurveyDesign, read_design
from hivcore.inference.sample import Sample
from hivcore.inputs.columns import Columns

MAX_TOTAL = 100_000


class PatternSample(Sample):
    """A sample in which many people share each pattern, so that counts can be drawn from tables."""

    def bootstrap(self, rng: "np.random.Generator", replicates: int) -> FloatArray:
        from hivcore._ext.event_draws import resample_counts  # it loads numpy.random

        if self.design is None:
            return resample_counts(rng, self.weights, replicates)
        return super().bootstrap(rng, replicates)


def group(
    columns: Columns, key: IntArray, frequency: FloatArray | None, design: DesignRows | None
) -> tuple[IntArray, PatternSample]:
    """The distinct keys of the rows in use, in order, and the people behind each."""
    key = columns.keep(key)
    if key.max() < 4 * len(key) + 1000:  # counting is then faster than sorting
        seen = np.bincount(key) > 0
        keys, pattern = np.flatnonzero(seen), (seen.cumsum() - 1)[key]
    else:
        keys, pattern = np.unique(key, return_inverse=True)
    frequency = None if frequency is None else columns.keep(frequency)
    return keys, PatternSample(pattern, len(keys), frequency, design and design.kept(columns))


class Answers:
    """Distinct rows of (total, first, last), sorted by total, with periods numbered from 0."""

    def __init__(self, patterns: IntArray, sample: Sample) -> None:
        self.patterns, self.sample = patterns, sample
        self.totals, self._total_of = np.unique(patterns[:, 0], return_inverse=True)
        self.log_factorials = log_factorials(self.totals)[self._total_of]

    @property
    def people_by_total(self) -> FloatArray:
        return np.bincount(self._total_of, self.sample.weights).astype(np.float64)

    def totals_alone(self) -> "Answers":
        """The answers as if there were one period."""
        patterns = np.zeros((len(self.totals), 3), dtype=np.int64)
        patterns[:, 0] = self.totals
        return Answers(patterns, Sample(None, len(patterns), self.people_by_total))


def log_factorials(totals: IntArray) -> FloatArray:
    return np.array([math.lgamma(total + 1) for total in totals.tolist()])


def read_answers(
    columns: Columns,
    total: Column,
    first: Column,
    last: Column,
    periods: Sequence[Label],
    frequency: Column,
    design: SurveyDesign | None,
) -> Answers:
    """Read the answers, and refuse any that cannot be true."""
    people = columns.frequency(frequency)
    totals = columns.counts(total, "total")
    columns.refuse(
        totals > MAX_TOTAL,
        f"A total is above the limit of {MAX_TOTAL:,}",
        "total",
        "If it is a code for a missing answer, leave the cell empty.",
    )
    some, none = totals > 0, totals == 0
    firsts = read_positions(columns, first, "first", periods)
    lasts = read_positions(columns, last, "last", periods)
    rows = read_design(columns, design)
    for argument, positions in (("first", firsts), ("last", lasts)):
        columns.refuse(
            none & (positions >= 0),
            f"The total is 0, but the period of a {argument} event is given",
            argument,
            "Correct the total, or leave the period empty.",
        )
    columns.require(some & (firsts < 0), "first")
    if columns.missing == "error":
        columns.refuse(
            (totals == 1) & (lasts < 0),
            "Values are missing",
            "last",
            "A single event is both the first and the last: give its period in both columns.",
        )
    columns.require(some & (lasts < 0), "last")
    columns.refuse(
        lasts < firsts,
        "The last event comes before the first",
        "last",
        "Correct the answers, and check that periods lists the earliest first.",
    )
    columns.refuse(
        (totals == 1) & (lasts != firsts),
        "The total is 1, but the first and the last event are in different periods",
        "total",
        "Correct the total or the periods.",
    )
    size = len(periods)
    had = np.flatnonzero(some)
    key = np.zeros(len(totals), dtype=np.int64)
    with np.errstate(invalid="ignore"):  # a row that is left out may hold anything
        key[had] = (totals[had].astype(np.int64) * size + firsts[had]) * size + lasts[had]
    keys, sample = group(columns, key, people, rows)
    return Answers(np.column_stack([keys // size**2, keys // size % size, keys % size]), sample)
