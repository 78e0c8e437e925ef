"""Covariates from a formula, a list of names or an array, coded the same way for new data."""

import copy
import functools
import itertools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import field, replace
from typing import Any

import numpy as np

from hivcore._types import Data, FloatArray, Label, frozen
from hivcore.inputs import values as convert
from hivcore.inputs.columns import Columns
from hivcore.inputs.errors import DataError, suggest

MOST_LEVELS = 500
MOST_COVARIATES = 1000

#: A factor's text, and whether that is a column's name rather than an expression.
Factor = tuple[str, bool]
Term = tuple[Factor, ...]

_SIMPLE_FACTOR = re.compile(r"[^\W\d]\w*|C\([^\W\d]\w*\)")


@frozen
class Coding:
    """How a table's columns become covariates. With no terms they came as an array."""

    names: tuple[str, ...] = ()
    terms: tuple[Term, ...] = ()
    #: The term that each covariate belongs to.
    term_of: tuple[int, ...] = ()
    #: The levels of each categorical factor, the reference first.
    levels: dict[str, tuple[Label, ...]] = field(default_factory=dict)
    states: dict[str, Any] = field(default_factory=dict)

    def apply(self, newdata: Data) -> FloatArray:
        """The covariates of new rows, as [row, covariate]."""
        if hasattr(newdata, "to_dict") and not hasattr(newdata, "columns"):
            newdata = newdata.to_dict()  # one row of a DataFrame
        if isinstance(newdata, dict):
            arrays = [np.atleast_1d(convert.as_array(values)) for values in newdata.values()]
            newdata = dict(zip(newdata, np.broadcast_arrays(*arrays), strict=True))
        elif not hasattr(newdata, "columns"):
            matrix = np.asarray(newdata, dtype=np.float64)
            matrix = matrix.reshape(-1, 1) if len(self.names) == 1 > matrix.ndim - 1 else matrix
            matrix = np.atleast_2d(matrix)
            if matrix.shape[1:] != (len(self.names),) or not np.isfinite(matrix).all():
                raise DataError(f"newdata needs a finite value for each of {list(self.names)}")
            return matrix
        terms = self.terms or tuple(((name, True),) for name in self.names)
        coding = replace(self, terms=terms, states=copy.deepcopy(self.states))
        return np.column_stack(_code(Columns(newdata), coding, fitting=False)[0])


def read_covariates(columns: Columns, covariates: Any) -> tuple[list[FloatArray], Coding]:
    """Each covariate's values in the rows that are kept, and their coding.

    Call this after reading the other columns, so that levels come from the rows in use.
    """
    if covariates is None:
        return [], Coding()
    if (
        getattr(covariates, "ndim", 0) == 1
        and not hasattr(covariates, "iloc")
        and covariates.dtype.kind in "OUT"
    ):
        names = covariates.tolist()  # such as a slice of a table's column names
        covariates = names if set(names) <= set(columns.available()) else covariates
    if (
        isinstance(covariates, list | tuple)
        and all(hasattr(c, "iloc") for c in covariates)
        and covariates
    ):
        raise DataError("covariates is a list of columns", remedy="Give their names, or one table.")
    if isinstance(covariates, str):
        named = covariates in columns.available()
        terms = (((covariates, True),),) if named else parse_formula(covariates)
    elif isinstance(covariates, list | tuple) and all(isinstance(c, str) for c in covariates):
        terms = tuple(((name, True),) for name in covariates)
    elif hasattr(covariates, "columns"):
        given = {str(name): covariates[name] for name in covariates.columns}
        data, columns.data = columns.data, given
        try:
            return read_covariates(columns, list(given))
        finally:
            columns.data = data
    else:
        return _read_matrix(columns, convert.as_array(covariates))
    return _read_numbers(columns, terms) or _code(columns, Coding(terms=terms), fitting=True)


def parse_formula(formula: str) -> tuple[Term, ...]:
    """The terms of a formula. An intercept is ignored, because every baseline holds one."""
    pieces = [piece.strip() for piece in formula.split("+")]
    if all(_SIMPLE_FACTOR.fullmatch(piece) for piece in pieces):  # spares a slow import
        return tuple(((piece, "(" not in piece),) for piece in dict.fromkeys(pieces))
    outside = formula
    while (stripped := re.sub(r"`[^`]*`|\([^()]*\)|\{[^{}]*\}", "#", outside)) != outside:
        outside = stripped
    if re.search(r"\w#?\s*(\^|\*\*)", outside):
        raise DataError(
            f"In {formula!r}, a power of one term would be just that term",
            remedy="For a square, write I(age**2).",
        )
    from formulaic import SimpleFormula
    from formulaic.errors import FormulaicError
    from formulaic.formula import Formula

    try:
        parsed = Formula(formula)
    except (FormulaicError, SyntaxError, RecursionError) as error:
        reason = str(error).partition("\n")[0]
        raise DataError(f"The formula {formula!r} cannot be read: {reason}") from None
    if not isinstance(parsed, SimpleFormula):
        raise DataError(f"{formula!r} must give covariates alone, such as 'age + C(region)'")
    terms = []
    for term in parsed:
        kinds = [factor.eval_method.value for factor in term.factors]
        if "literal" not in kinds:
            factors = zip(term.factors, kinds, strict=True)
            terms.append(tuple((factor.expr, kind == "lookup") for factor, kind in factors))
        elif len(kinds) > 1:
            raise DataError(f"The term {term} holds a number", remedy="Put arithmetic in I().")
    return tuple(terms)


def _read_matrix(columns: Columns, matrix: np.ndarray) -> tuple[list[FloatArray], Coding]:
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2:
        raise DataError("covariates must be a formula, a list of names or a 2-D array")
    _check_width(matrix.shape[1])
    names = tuple(f"x{j}" for j in range(matrix.shape[1]))
    values = [columns.numbers(matrix[:, j], name) for j, name in enumerate(names)]
    return [columns.keep(v) for v in values], Coding(names=names, term_of=tuple(range(len(names))))


def _read_numbers(
    columns: Columns, terms: tuple[Term, ...]
) -> tuple[list[FloatArray], Coding] | None:
    """A short cut for the usual case, in which each term is a column of numbers."""
    if not all(len(term) == 1 and term[0][1] for term in terms):
        return None
    names = tuple(term[0][0] for term in terms)
    held = [columns.lookup(name, name) for name in names]
    if not all(getattr(getattr(each, "dtype", None), "kind", "O") in "fiub" for each in held):
        return None
    _check_width(len(names))
    values = [columns.numbers(each, name) for each, name in zip(held, names, strict=True)]
    coding = Coding(names=names, terms=terms, term_of=tuple(range(len(names))))
    return [columns.keep(each) for each in values], coding


def _check_width(width: int) -> None:
    if width > MOST_COVARIATES:
        raise DataError(f"There are {width:,} covariates; the limit is {MOST_COVARIATES:,}")


def _read_variable(columns: Columns, name: str, as_labels: bool) -> Callable[[], Any]:
    """Read a column now; the function returned gives its kept rows, with the labels' order."""
    held = columns.lookup(name, name)
    values = columns.raw(held, name)
    as_labels = as_labels or hasattr(getattr(held, "dtype", None), "categories")
    if not as_labels and (values.dtype.kind in "fiubmM" or _is_numeric(values)):
        numbers = columns.numbers(values, name)
        return lambda: (columns.keep(numbers), None)
    codes, labels = columns.labels(held, name)
    return lambda: (np.array(labels, dtype=object)[columns.keep(codes)], labels)


def _is_numeric(values: np.ndarray) -> bool:
    """Whether objects are numbers. A few words among many numbers are mistakes, not levels."""
    numbers, unreadable = convert.to_numbers(values)
    if unreadable is None:
        return True
    words = len(set(values[unreadable].tolist()))
    return len(np.unique(numbers[~np.isnan(numbers)])) > max(10, 2 * words)


def _code(columns: Columns, coding: Coding, fitting: bool) -> tuple[list[FloatArray], Coding]:
    from hivcore.inputs.expressions import Expression

    factors = {text: Expression(text, is_name) for term in coding.terms for text, is_name in term}
    readers = {
        (text, name): _read_variable(
            columns,
            name,
            factor.column is not None and (factor.categorical or text in coding.levels),
        )
        for text, factor in factors.items()
        for name in factor.names
    }
    bases: dict[str, dict[Any, FloatArray]] = {}
    codes: dict[str, np.ndarray] = {}
    for text, factor in factors.items():
        read = {name: readers[text, name]() for name in factor.names}
        value = factor.evaluate({name: pair[0] for name, pair in read.items()}, coding.states)
        if not isinstance(value, dict) and np.ndim(value) != 1:
            raise DataError(f"The covariate {text!r} is constant", remedy="Remove it.")
        if isinstance(value, dict) or not (factor.categorical or value.dtype.kind in "OU"):
            bases[text] = _basis(columns, text, value)
            continue
        found, labels = convert.to_labels(value, read[factor.column][1] if factor.column else None)
        if fitting:
            coding.levels[text] = _choose_levels(text, labels, factor.levels, factor.reference)
        elif text not in coding.levels:
            raise DataError("This covariate was fitted as a number", column=text)
        codes[text] = _recode(columns, text, found, labels, coding.levels[text])
    return _multiply_out(coding, bases, codes)


def _basis(columns: Columns, text: str, value: Any) -> dict[str, FloatArray]:
    parts = value.items() if isinstance(value, dict) else [(None, value)]
    basis = {text if k is None else f"{text}[{k}]": np.asarray(v, np.float64) for k, v in parts}
    for values in basis.values():
        problem = "The covariate is infinite or undefined"
        columns.refuse(columns.spread(~np.isfinite(values)), problem, text)
    return basis


def _choose_levels(text: str, found: list[Label], given: Any, reference: Any) -> tuple[Label, ...]:
    levels = found if given is None else [convert.as_label(level) for level in given]
    if len(levels) > MOST_LEVELS:
        raise DataError(
            f"A factor has {len(levels):,} levels; the limit is {MOST_LEVELS}",
            column=text,
            remedy="Is it an identifier, or a number stored as text?",
        )
    if len(levels) < 2:
        raise DataError("A covariate is constant", column=text, remedy="Remove it.")
    if reference is None:
        return tuple(levels)
    if reference not in levels:
        raise DataError(
            f"There is no level {reference!r}", column=text, remedy=suggest(reference, levels)
        )
    return tuple(sorted(levels, key=lambda level: level != reference))


def _recode(
    columns: Columns, text: str, codes: np.ndarray, labels: list[Label], levels: Sequence[Label]
) -> np.ndarray:
    # Matched as text too, because a level 2 may come back from a file or a flag as "2".
    position = {key: k for k, level in enumerate(levels) for key in (str(level), level)}
    known = [position.get(label, position.get(str(label), -1)) for label in labels]
    recoded: np.ndarray = np.array([*known, -1])[codes]
    label = labels[known.index(-1)] if -1 in known else np.nan
    problem = f"{label!r} is not among the levels of the fit"
    columns.refuse(columns.spread(recoded < 0), problem, text, suggest(label, levels))
    return recoded


def _multiply_out(
    coding: Coding, bases: dict[str, dict[Any, FloatArray]], codes: dict[str, np.ndarray]
) -> tuple[list[FloatArray], Coding]:
    """Treatment contrasts. A factor keeps all its levels where the term's margin is absent."""
    margins = {frozenset(text for text, _ in term) for term in (*coding.terms, ())}
    names: list[str] = []
    term_of: list[int] = []
    values: list[FloatArray] = []
    for position, term in enumerate(coding.terms):
        texts = [text for text, _ in term]
        parts: list[list[tuple[str, str, Any]]] = []
        whole = 0
        for text in texts:
            if text in bases:
                parts.append([(name, text, name) for name in bases[text]])
                continue
            reduced = frozenset(texts) - {text} in margins
            whole += not reduced
            mark = "T." if reduced else ""
            levels = list(enumerate(coding.levels[text]))[reduced:]
            parts.append([(f"{text}[{mark}{level}]", text, k) for k, level in levels])
        _check_width(len(names) + math.prod(map(len, parts)))
        # A full set of cells adds up to the intercept, so the first becomes the reference.
        for cell in itertools.islice(itertools.product(*parts), whole == len(texts), None):
            pieces = [bases[t][k] if t in bases else (codes[t] == k) * 1.0 for _, t, k in cell]
            names.append(":".join(name for name, _, _ in cell))
            term_of.append(position)
            values.append(functools.reduce(np.multiply, pieces))
    return values, replace(coding, names=tuple(names), term_of=tuple(term_of))
