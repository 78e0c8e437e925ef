"""Deciding whether each column holds numbers, dates or words, and reading it so."""

import re
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from hivcore._types import BoolArray, FloatArray, frozen
from hivcore.inputs.errors import DataError
from hivcore.inputs.reader import dates, missing, words
from hivcore.inputs.reader.cells import Cells, Sheet, Stored, distinct, listed
from hivcore.inputs.reader.numbers import Numbers, is_number, narrowed, plain_numbers

#: What a column will be used as, where that is known. It decides which doubts matter.
Role: TypeAlias = Literal["any", "number", "time", "label", "covariate"]
#: What the user can declare a column to hold.
Kind: TypeAlias = Literal["date", "number", "text"]

_DATE_NAME = re.compile(r"(?<![a-z])(date|dob)|date$", re.IGNORECASE)
_INFINITE = frozenset(["inf", "+inf", "-inf", "infinity", "∞"])


@frozen
class Request:
    """How to read one column."""

    column: Cells | Stored
    used: bool
    role: Role
    declared: Kind | None
    codes: missing.Codes
    #: Whether codes were declared for this very column, so that no others need be suspected.
    codes_complete: bool


@frozen
class _Survey:
    """What a first look at a column found."""

    cells: Cells
    present: BoolArray
    parsed: Numbers | dates.Dates | None = None
    #: Words in a column that otherwise holds numbers.
    strays: BoolArray | None = None
    #: The distinct values, where they are plainly numbers and need no more thought.
    plain: FloatArray | None = None


class Converter:
    """Reads the used columns of a sheet, on the evidence of all its columns."""

    def __init__(
        self, sheet: Sheet, requests: Sequence[Request], decimal: str | None, order: str | None
    ) -> None:
        self.sheet = sheet
        self.decimal = decimal
        self.doubts: list[str] = []
        #: The columns whose numbers could be dates.
        self.serials: list[Request] = []
        self.surveys = {request: _survey(request, sheet) for request in requests}
        parsed = {request: survey.parsed for request, survey in self.surveys.items() if survey}
        numbers = [column for column in parsed.values() if isinstance(column, Numbers)]
        self.marks = {column.marks[0] for column in numbers if len(column.marks) == 1}
        plain = [s.cells for s in self.surveys.values() if s and s.plain is not None]
        self.marks |= {"." for cells in plain if any("." in cell for cell in cells.values)}
        dated = {r: column for r, column in parsed.items() if isinstance(column, dates.Dates)}
        self.order = order or dates.choose_order(
            list(dated.values()), [column for r, column in dated.items() if r.used]
        )

    def read(self, request: Request) -> Any:
        """Give one column's values, row by row."""
        survey = self.surveys[request]
        if survey is None:
            return self._stored(request)
        cells, parsed = survey.cells, survey.parsed
        if isinstance(parsed, dates.Dates):
            return self._dates(parsed)
        if survey.plain is not None and self.decimal != ",":
            return self._spread(request, cells, survey.plain)
        if survey.plain is not None:
            parsed = Numbers(cells, survey.present)
        if isinstance(parsed, Numbers):
            return self._numbers(request, parsed)
        if request.declared == "text":
            return words.as_written(cells, survey.present)[cells.codes]
        if survey.strays is not None and (request.role != "label" or request.declared):
            self._report_strays(request, cells, survey.strays)
        else:
            self._report_likely_words(request, cells, survey.present)
        return words.read_words(cells, survey.present, self.doubts)[cells.codes]

    def finish(self) -> list[str]:
        """Give the warnings, once every used column has been read."""
        names = [request.column.name for request in self.serials]
        problem = f"{listed(names)} may hold Excel's serial numbers for dates"
        remedy = f"Say which they are with dates={names} or numbers={names}."
        # As times they would give rates per day where the user expects them per year.
        if any(request.role == "time" for request in self.serials):
            raise DataError(problem, remedy=remedy)
        if len(names) > 1 or any(map(_DATE_NAME.search, names)):
            self.doubts.append(f"{problem}, which were read as plain numbers. {remedy}")
        return self.doubts

    def _stored(self, request: Request) -> Any:
        column = request.column
        assert isinstance(column, Stored)
        if not isinstance(column.values, np.ndarray):
            coded = [column.labels.get(code) for code in request.codes.numbers]
            levels = column.values.categories
            declared = [level for level in levels if level in coded or request.codes.match(level)]
            factor = column.values.remove_categories(declared)
            labels = [*factor.categories, ""]  # A missing value has the code -1.
            codes = factor.codes.astype(np.intp) % len(labels)
            cells = Cells(name=column.name, values=labels, codes=codes, places=self.sheet.places)
            self._report_likely_words(request, cells, cells.counts() > 0)
            return factor
        if column.values.dtype.kind == "b":
            return column.values
        return self._checked(request, column.values.astype(np.float64), list(column.labels))

    def _dates(self, parsed: dates.Dates) -> Any:
        values = parsed.read(self.order)
        self.doubts += parsed.doubts(self.order)
        return values[parsed.cells.codes]

    def _numbers(self, request: Request, parsed: Numbers) -> Any:
        cells = parsed.cells
        values = parsed.read(self.decimal, self.marks, self.sheet.delimiter)
        present = ~np.isnan(values)
        if any(str(cells.values[i]).isdecimal() for i in np.flatnonzero(values >= 2**53)):
            # Identifiers this long would lose their last digits as floating-point numbers.
            return words.as_written(cells, present)[cells.codes]
        if self.decimal is None and (doubt := parsed.thousands_doubt()):
            self.doubts.append(doubt)
        return self._spread(request, cells, values)

    def _spread(self, request: Request, cells: Cells, values: FloatArray) -> Any:
        """Go from the distinct numbers to the rows."""
        if request.role == "label":
            _, group, sizes = np.unique(values, return_inverse=True, return_counts=True)
            if (same := ~np.isnan(values) & (sizes[group] > 1)).any():
                self.doubts.append(
                    f"Column {cells.name!r}: labels that are equal as numbers were taken as the "
                    f"same ({cells.quote(same)}). Keep them apart with text=."
                )
        return self._checked(request, values[cells.codes], [])

    def _checked(self, request: Request, values: FloatArray, labelled: list[float]) -> Any:
        """Apply declared codes to a column of numbers, and look for codes and dates in it."""
        name, places = request.column.name, self.sheet.places
        values[np.isin(values, request.codes.numbers)] = np.nan
        undecided = request.role in ("any", "time") and request.declared is None
        if undecided and dates.are_compact_dates(values):
            cells = _as_cells(name, values, self.sheet)
            return self._dates(dates.Dates(cells, np.array([c != "" for c in cells.values])))
        if undecided and dates.may_be_serials(values):
            self.serials.append(request)
        if undecided and (form := dates.unread_form(values)):
            self._report_unread_dates(request, form)
        if not request.codes_complete:
            suspects = {*missing.likely_codes(values), *(c for c in labelled if c in values)}
            if request.role != "covariate" and 0 in values and np.nanmax(values) > 2:
                suspects.discard(-1)  # as likely the start of a scale, such as a delay
            if suspects:
                self.doubts.append(missing.code_doubt(name, values, sorted(suspects), places))
        return narrowed(values)

    def _report_unread_dates(self, request: Request, form: str) -> None:
        name = request.column.name
        problem = f"Column {name!r} may hold dates written like {form}, which are not read as dates"
        remedy = f"Write them like 1987-03-15, or confirm plain numbers with numbers={[name]}."
        if request.role == "time":
            raise DataError(problem, remedy=remedy)
        self.doubts.append(f"{problem}. {remedy}")

    def _report_strays(self, request: Request, cells: Cells, strays: BoolArray) -> None:
        problem = f"{cells.where(strays)}: {cells.quote(strays)} is not a number like the rest"
        remedy = (
            "Correct it, declare it with missing_codes=, or keep the column as text with text=."
        )
        # A covariate read as text would be fitted as a factor, with a level for every number.
        if request.role != "any" or request.declared == "number":
            raise DataError(problem, remedy=remedy)
        self.doubts.append(f"{problem}, so the column was read as text. {remedy}")

    def _report_likely_words(self, request: Request, cells: Cells, present: BoolArray) -> None:
        if request.role not in ("covariate", "label") or request.codes_complete:
            return
        likely = present & np.array([missing.is_likely_word(cell) for cell in cells.values])
        likely &= np.array([str(cell).casefold() not in ("none", "nil") for cell in cells.values])
        if likely.any():
            self.doubts.append(
                f"{cells.where(likely)}: {cells.quote(likely)} was read as a category of its own. "
                "If it means that the value is missing, declare it with missing_codes=."
            )


def _as_cells(name: str, numbers: FloatArray, sheet: Sheet) -> Cells:
    values = np.where(np.isnan(numbers), "", numbers.astype(object))
    codes, kept = distinct(values)
    whole = [int(cell) if cell != "" and float(cell).is_integer() else cell for cell in kept]
    return Cells(name=name, values=whole, codes=codes, places=sheet.places)


def _survey(request: Request, sheet: Sheet) -> _Survey | None:
    cells = request.column
    if isinstance(cells, Stored):
        if request.declared in (None, "number") or not isinstance(cells.values, np.ndarray):
            return None
        cells = _as_cells(cells.name, cells.values, sheet)
    plain = plain_numbers(cells.values) if request.declared in (None, "number") else None
    if plain is not None:
        return _Survey(cells=cells, present=~np.isnan(plain), plain=plain)
    if request.declared == "text":
        present = np.array([cell != "" for cell in cells.values])
    else:
        present = np.array([not missing.is_blank(cell) for cell in cells.values])
    if request.codes.words:
        present &= np.array([not request.codes.match(cell) for cell in cells.values])
    if request.declared == "text":
        return _Survey(cells=cells, present=present)

    numeric = present & np.array([is_number(cell) for cell in cells.values])
    others = np.flatnonzero(present & ~numeric)
    dated, worded, valued = np.zeros_like(present), np.zeros_like(present), present.copy()
    for i in others:
        if missing.is_blank_among_values(cells.values[i]):
            valued[i] = False
        elif dates.is_date(cells.values[i]):
            dated[i] = True
        else:
            worded[i] = True

    counts = cells.counts()
    if request.declared == "date" or (not request.declared and _mostly_dates(cells, valued, dated)):
        # No date is infinite: an event that was never seen has an empty date.
        valued &= np.array([str(cell).casefold() not in _INFINITE for cell in cells.values])
        return _Survey(cells=cells, present=valued, parsed=dates.Dates(cells, valued))
    strays = dated | worded
    if not strays.any():
        return _Survey(cells=cells, present=numeric, parsed=Numbers(cells, numeric))
    excuses = all(missing.is_likely_word(cells.values[i]) for i in np.flatnonzero(strays))
    # A few numbers among classes such as "1", "2-4" and ">4" are classes themselves.
    share = counts[numeric].sum() / counts[valued].sum()
    broken = (excuses and numeric.any()) or share > 0.95 or (share > 0.5 and numeric.sum() > 5)
    return _Survey(
        cells=cells, present=present, strays=strays if broken or request.declared else None
    )


def _mostly_dates(cells: Cells, valued: BoolArray, dated: BoolArray) -> bool:
    """Tell a column of dates with some faults from one of remarks or numbers with a date in it."""
    if not dated.any():
        return False
    rivals = [
        cell
        for cell in (cells.values[i] for i in np.flatnonzero(valued & ~dated))
        if not missing.is_likely_word(cell) and dates.from_number(cell) is None
    ]
    return bool(dated.sum() >= len(rivals))
