"""Numbers, dates, words and missing values."""

import io
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from hivcore.inputs.errors import DataError, DataWarning
from hivcore.inputs.reader import read_table


def read(delimiter=";", options=None, **columns):
    rows = zip(*([name, *cells] for name, cells in columns.items()), strict=True)
    lines = [delimiter.join([f"r{i}", *row]) for i, row in enumerate(rows)]
    return read_table(io.StringIO("\n".join(lines)), **(options or {}))


def column(*cells, **options):
    return read(x=cells, options=options)["x"]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "2", "-3,25e2"], [1.5, 2, -325]),
        (["1.234,5", "1 234,5", "1\xa0234"], [1234.5, 1234.5, 1234]),
        (["1,234.5", "1'234.5", ".5"], [1234.5, 1234.5, 0.5]),
        (["Inf", "-inf", "Infinity", "∞"], [np.inf, -np.inf, np.inf, np.inf]),
        (["−2", "+3", "１２"], [-2, 3, 12]),
        (["", "NA", ".", "n/a", "#N/A", "NaN", "NULL", ".a", "4"], [np.nan] * 8 + [4]),
    ],
)
def test_numbers_are_read_as_people_write_them(cells, values):
    np.testing.assert_array_equal(column(*cells), values)


def test_a_mark_that_could_be_either_is_settled_by_another_column_or_by_the_user():
    for cell in ("1,234", "1.234"):
        with pytest.raises(DataError, match=r"line 2.*decimal="):
            column(cell, "987")
    assert column("1,234", decimal=",")[0] == 1.234
    assert column("1,234", decimal=".")[0] == 1234
    assert read(x=["1,234"], y=["0,5"])["x"][0] == 1.234
    assert read(",", x=["1.234", "987"])["x"][0] == 1.234
    with pytest.warns(DataWarning, match="thousands"):
        assert read(x=["1.234"], y=["0,5"])["x"][0] == 1234


def test_two_decimal_marks_in_one_column_are_refused():
    with pytest.raises(DataError, match=r"line 4: '3,5'"):
        column("1.5", "2.5", "3,5")


def test_long_identifiers_keep_every_digit():
    cells = ["90071992547409931", "90071992547409932"]
    assert column(*cells).tolist() == cells


def test_a_text_column_is_kept_as_written():
    cells = ["007", "7", "NA", "a", "A"]
    assert column(*cells, text=["x"]).tolist() == cells


@pytest.mark.parametrize("stray", ["unknown", "#VALUE!", "<5", "10²", "1_0", "12%"])
def test_a_word_among_numbers_is_pointed_out(stray):
    with pytest.warns(DataWarning, match="line 9.*not a number"):
        assert column(*"1234567", stray)[7] == stray


def test_classes_that_include_a_number_are_labels():
    assert column("1", "1", "2-4", ">4").tolist() == ["1", "1", "2-4", ">4"]


@pytest.mark.parametrize(
    ("rest", "code"),
    [("3 14 40", "9999"), ("3 14 40", "99"), ("3 14", "-9"), ("0 1", "9"), ("0.5 7", "999.9")],
)
def test_a_likely_code_is_warned_of_until_it_is_declared(rest, code):
    cells = [code, *rest.split()]
    with pytest.warns(DataWarning, match=rf"line 2: {code} may be a code"):
        assert column(*cells)[0] == float(code)
    assert np.isnan(column(*cells, missing_codes=[float(code)])[0])
    assert column(*cells, missing_codes={"x": []})[0] == float(code)


@pytest.mark.parametrize(
    "cells", ["70 85 99", "-12 -9 4", "1 2 5 9", "-1 1", "-1 0 5", "-9 -5 0 6"]
)
def test_a_number_among_its_like_is_not_taken_for_a_code(cells):
    assert column(*cells.split()).tolist() == list(map(int, cells.split()))


def test_codes_can_be_words_dates_or_for_one_column():
    codes = {"x": [99, "Refused"], "day": "9999-12-31"}
    table = read(
        x=["99,0", "refused"],
        y=["99", "90"],
        day=["9999-12-31", "2001-02-03"],
        options={"missing_codes": codes},
    )
    assert table.isna().sum().tolist() == [0, 2, 0, 1]


def test_the_case_of_a_word_does_not_split_a_category():
    assert set(column("Positive", "POSITIVE", " positive.", "Positive")) == {"Positive"}
    with pytest.warns(DataWarning, match="only in case"):
        assert set(column("North", "north", "North")) == {"North"}
    assert column("TRUE", "false").tolist() == [True, False]
    assert column("TRUE", "").isna().tolist() == [False, True]


@pytest.mark.parametrize(
    "cell",
    [
        "1987-03-15",
        "1987/3/15",
        "19870315",
        "15/03/1987",
        "15.3.1987",
        "3/15/1987",
        "03-15-1987",
        "15mar1987",
        "15MAR1987:00:00:00",
        "15-Mar-1987",
        "15th March 1987",
        "March 15, 1987",
        "Sunday, March 15, 1987",
        "1987-03-15T00:00:00Z",
        "1987-03-15 00:00:00+02:00",
        "3/15/1987 12:00 AM",
    ],
)
def test_every_form_of_date_gives_the_same_day(cell):
    days = column(cell, "")
    assert days[0] == datetime(1987, 3, 15)
    assert pd.isna(days[1])


def test_the_time_of_day_is_kept():
    assert column("3/15/1987 1:30:15 PM")[0] == datetime(1987, 3, 15, 13, 30, 15)


@pytest.mark.parametrize(("other", "month"), [("25/12/2020", 2), ("12/25/2020", 1)])
def test_the_order_comes_from_all_date_columns_even_unused_ones(other, month):
    table = read(x=["01/02/2020"], y=[other], options={"columns": ["x"]})
    assert table["x"][0].month == month


def test_an_ambiguous_order_stops_and_names_the_option():
    with pytest.raises(DataError, match=r"line 3: '01/02/2020'.*date_order='dmy'"):
        column("01/01/2020", "01/02/2020")
    assert column("01/02/2020", date_order="mdy")[0] == datetime(2020, 1, 2)
    assert read(x=["01/02/2020"], y=["1"], options={"columns": ["y"]}).shape == (1, 1)


def test_dates_in_two_orders_are_refused_with_one_of_each():
    with pytest.raises(DataError, match=r"'25/12/2020' .*line 2.*'12/25/2020' .*line 3"):
        column("25/12/2020", "12/25/2020")


def test_two_digit_years_are_in_the_past_and_warned_of():
    with pytest.warns(DataWarning, match="1962 to 2011"):
        assert column("15-Mar-62", "15/03/11")[0] == datetime(1962, 3, 15)
    with pytest.raises(DataError, match="year first"):
        column("13/05/07", "13/05/21")


def test_excel_serial_numbers_are_dates_among_dates_or_when_declared():
    assert column("1987-03-14", "31851")[1] == datetime(1987, 3, 15)
    assert column("31851,5", dates=["x"])[0] == datetime(1987, 3, 15, 12)
    with pytest.warns(DataWarning, match="serial numbers"):
        assert read(test_date=["31851"])["test_date"][0] == 31851
    with pytest.warns(DataWarning, match=r"dates=\['a', 'b'\]"):
        read(a=["31851"], b=["31900"])


def test_a_column_declared_as_numbers_is_numbers_or_an_error():
    assert column("19870315", numbers=["x"])[0] == 19870315
    with pytest.raises(DataError, match="line 3: '>4' is not a number"):
        column("1", ">4", numbers=["x"])


@pytest.mark.parametrize("cell", ["0219-03-15", "9999-12-31", "1987-02-30", "soon", "9999"])
def test_a_faulty_date_is_refused_with_its_line(cell):
    with pytest.raises(DataError, match=f"line 4.*{cell}"):
        column("2019-03-14", "2019-03-16", cell)


def test_a_date_that_is_a_likely_code_is_warned_of():
    with pytest.warns(DataWarning, match="1900-01-01"):
        column("1900-01-01", "2019-03-14")


def test_infinity_among_dates_is_an_empty_date():
    assert column("2019-03-14", "Inf").isna().tolist() == [False, True]


@pytest.mark.parametrize("fault", ["19871345", "0", "99999999", "1987315"])
def test_one_faulty_compact_date_does_not_turn_the_rest_into_numbers(fault):
    with pytest.raises(DataError, match=f"line 3: '{fault}' is not a date"):
        column("19870315", fault, "19880101")
    assert column("19870315", fault, missing_codes=[fault]).isna().tolist() == [False, True]


def test_identifiers_that_begin_with_a_year_stay_numbers():
    assert column(*map(str, range(20190001, 20190400))).dtype == np.int64


@pytest.mark.parametrize(
    "cells", ["198703 198811", "15031987 01041988", "03151987 12311988", "03.1987 11.1990 5.2001"]
)
def test_dates_in_a_form_that_is_not_read_are_warned_of(cells):
    with pytest.warns(DataWarning, match="may hold dates written like"):
        column(*cells.split())
    assert column(*cells.split(), numbers=["x"])[0] == float(cells.split()[0])


@pytest.mark.parametrize(
    ("cells", "codes"), [("12 9999", "9999"), ("0 1 8 9", "8 or 9"), ("1 2 7 9 99", "7 or 9 or 99")]
)
def test_codes_beside_one_or_two_real_values_are_warned_of(cells, codes):
    with pytest.warns(DataWarning, match=f": {codes} may be a code"):
        column(*cells.split())


def test_two_digit_years_that_could_come_first_name_the_option():
    with pytest.warns(DataWarning, match="date_order='ymd'"):
        column("05/03/15", "21/04/20")


def test_closing_rows_of_statistics_are_not_people():
    rows = "id,lower,upper\nA1,1,3\nA2,2,4\nMean,1.5,3.5\nSD,0.7,0.7\n"
    with pytest.warns(DataWarning, match="Lines 4, 5: left out as a summary"):
        assert read_table(io.StringIO(rows))["lower"].tolist() == [1, 2]
    assert len(read_table(io.StringIO("name,age\nAnn,30\nMax,40\n"))) == 2
