"""Delimited text: encodings, delimiters, and the rows around the table."""

import io
import sys

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hivcore.inputs.errors import DataError, DataWarning
from hivcore.inputs.reader import cells, formats, layout, read_table

CLEAN = "site,age,tested\nÅrhus,31.5,1987-03-15\nOdense,,1987-04-02\nÅrhus,40,\n"
ASCII = CLEAN.replace("Å", "A")


def expected(town="Århus"):
    dates = pd.to_datetime(["1987-03-15", "1987-04-02", None]).as_unit("us")
    return pd.DataFrame({"site": [town, "Odense", town], "age": [31.5, None, 40], "tested": dates})


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_table(io.BytesIO(content), **options)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_unicode_is_recognised_with_or_without_a_mark(encoding):
    pd.testing.assert_frame_equal(read(CLEAN.encode(encoding)), expected())


def test_a_guessed_code_page_is_shown_and_can_be_corrected():
    with pytest.warns(DataWarning, match="Århus.*encoding="):
        pd.testing.assert_frame_equal(read(CLEAN.encode("cp1252")), expected())
    russian = CLEAN.replace("Århus", "Омск").encode("cp1251")
    pd.testing.assert_frame_equal(read(russian, encoding="cp1251"), expected("Омск"))


def test_a_code_page_that_touches_no_used_column_is_not_mentioned():
    assert read(CLEAN.encode("cp1252"), columns=["age"]).shape == (3, 1)


FORMS = {
    "semicolons": ASCII.replace(",", ";"),
    "decimal commas": ASCII.replace(",", ";").replace(".", ","),
    "quoted decimal commas": ASCII.replace("31.5", '"31,5"'),
    "tabs": ASCII.replace(",", "\t"),
    "tabs and decimal commas": ASCII.replace(",", "\t").replace(".", ","),
    "bars": ASCII.replace(",", "|"),
    "declared delimiter": "sep=;\n" + ASCII.replace(",", ";"),
    "windows": ASCII.replace("\n", "\r\n"),
    "doubled returns": ASCII.replace("\n", "\r\r\n"),
    "old mac": ASCII.replace("\n", "\r"),
    "no last line end": ASCII.rstrip(),
    "control z": ASCII + "\x1a",
    "title": "The cohort\n\n" + ASCII,
    "padded title": "The cohort,,\n,,\n" + ASCII,
    "title with commas": "Cohort A, Denmark, men only\n" + ASCII,
    "title with a value": "Exported,2024-01-31\nRows,3\n" + ASCII,
    "title with another delimiter": "Men, by site\n" + ASCII.replace(",", ";"),
    "comments above": "# made by R\n# today, at noon\n" + ASCII,
    "empty rows": ASCII.replace("\n", "\n,,\n \n"),
    "empty columns": "".join(f",{line.replace(',', ',,')},\n" for line in ASCII.splitlines()),
    "spaces": ASCII.replace(",", " , ").replace("Odense", "\xa0Odense\u200b"),
    "quotes": "".join('"' + line.replace(",", '", "') + '"\n' for line in ASCII.splitlines()),
    "missing words": ASCII.replace(",,", ",NA,").replace(",\n", ",.\n"),
}


@pytest.mark.parametrize("columns", [None, ["site", "age", "tested"]])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(form, columns):
    pd.testing.assert_frame_equal(read(FORMS[form], columns=columns), expected("Arhus"))


def test_a_path_an_open_file_and_standard_input_agree(tmp_path, monkeypatch):
    path = tmp_path / "misnamed.xls"
    path.write_text(CLEAN, encoding="utf-8")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    for source in (path, str(path), io.StringIO(CLEAN), "-"):
        pd.testing.assert_frame_equal(read_table(source), expected())


def test_names_match_in_any_case_and_spacing_and_come_back_as_asked():
    table = read(" Last  Negative ,AGE\n1,2\n", columns=["age", "last_negative"])
    assert table.to_dict("list") == {"age": [2], "last_negative": [1]}


def test_an_unknown_column_gets_the_nearest_names():
    with pytest.raises(DataError, match=r"no column 'tsted'.*Did you mean 'tested'"):
        read(CLEAN, columns=["tsted"])


def test_a_repeated_name_is_refused_only_if_it_is_used():
    with pytest.raises(DataError, match="2 columns called 'a'"):
        read("a,b,a\n1,2,3\n")
    assert read("a,b,a\n1,2,3\n", columns=["b"])["b"].tolist() == [2]


def test_a_named_empty_column_and_an_unnamed_full_one_are_kept():
    table = read(",lower,upper\n0,5,\n1,6,\n")
    assert list(table) == ["column_1", "lower", "upper"]
    assert table["upper"].isna().all()


def test_a_header_may_count_delays():
    assert list(read("week,0,1,2\n1,5,3,1\n2,6,2,\n")) == ["week", "0", "1", "2"]


def test_a_table_of_words_keeps_its_first_row():
    assert read("sex,result\nmale,Positive\nfemale,Negative\n").shape == (2, 2)


def test_a_value_that_spells_the_wanted_name_is_not_taken_for_the_header():
    with pytest.raises(DataError, match="no column 'positive'"):
        read("age,status\n20,Negative\n31,Positive\n25,Negative\n", columns=["positive"])


def test_a_row_of_units_is_left_out_with_a_warning():
    with pytest.warns(DataWarning, match="Line 2: left out as a row of units"):
        table = read(CLEAN.replace("tested\n", "tested\n-,(years),yyyy-mm-dd\n"))
    pd.testing.assert_frame_equal(table, expected())


def test_the_header_can_be_named():
    assert read("a,b\n7,3\n1,2\n", header_line=2).to_dict("list") == {"7": [1], "3": [2]}


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("Source: the national register\n", "Line 5: left out as a note"),
        ("Total,71.5,\n", "Line 5: left out as a total"),
        ("site,age,tested\n", "Line 5: left out as the header again"),
        ("# checked by hand\n", "Line 5: left out as a comment"),
    ],
)
def test_rows_that_are_not_data_are_left_out_with_a_warning(extra, message):
    with pytest.warns(DataWarning, match=message):
        pd.testing.assert_frame_equal(read(CLEAN + extra), expected())


def test_a_row_cut_short_is_not_silently_censored():
    with pytest.warns(DataWarning, match="Line 3: fewer cells"):
        assert read("lower,upper\n1,2\n3")["lower"].tolist() == [1, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows under its header on line 1"),
        ("1,2\n3,4\n", "No row names the columns"),
        ("1,male\n2,male\n", "No row names the columns"),
        ("a,b\n1,2\n\n1,5,2\n", "Line 4 has 3 cells"),
        ('a,b\n1,x\n2,"y\n3,z\n', "Line 3 opens a quotation mark"),
        ('a,b\n1,"x\n2,y\n3,z"\n4,w\n', "Line 2 opens a quotation mark"),
        (b"a,b\n\x81\x8d,1\n", "Line 2 is not valid"),
        (CLEAN.encode() + b"\xe9,1,\n", "Line 5 is not valid UTF-8"),
        (b"\x00\x00\x01\x02\x03\x04", "not text"),
        (b"\x1f\x8b\x08", "compressed"),
        ("<html><table>", "web page"),
    ],
)
def test_a_faulty_file_gets_a_message_that_names_the_cause(content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_line_numbers_count_titles_blank_lines_and_cells_of_several_lines():
    content = 'Title\n\nremark,day\n"two\nlines",1987-03-15\n\nfine,1987-02-30\n'
    with pytest.raises(DataError, match="'day', line 7: '1987-02-30'"):
        read(content)


def test_chunks_join_into_one_table(monkeypatch):
    monkeypatch.setattr(layout, "_CHUNK_CELLS", 14)
    table = read("a,b\n" + "".join(f"{i},{i % 3}\n" for i in range(400)))
    assert table.to_dict("list") == {"a": list(range(400)), "b": [i % 3 for i in range(400)]}


@pytest.mark.parametrize(
    ("module", "limit"), [(cells, "MAX_CELLS"), (cells, "MAX_COLUMNS"), (formats, "MAX_BYTES")]
)
def test_a_file_past_a_limit_is_refused(module, limit, monkeypatch):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(DataError, match="limit"):
        read(CLEAN)


PIECES = [*',,;\t\n\n\r" .-#é0179', "NA", "inf", "1,234", "a", "b", "1/2/03", "15mar1987", "Total"]


@pytest.mark.filterwarnings("ignore::hivcore.inputs.errors.DataWarning")
@settings(max_examples=150)
@given(st.sampled_from(["", "x\n", "x,y\n"]), st.lists(st.sampled_from(PIECES), max_size=25))
def test_any_text_gives_a_table_or_a_data_error(header, pieces):
    try:
        table = read(header + "".join(pieces))
    except DataError:
        return
    assert table.size > 0


@settings(max_examples=40)
@given(
    st.lists(st.floats(allow_nan=False), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (";", ".")]),
)
def test_numbers_written_by_pandas_come_back_exactly(values, marks):
    frame = pd.DataFrame({"x": values, "half": 0.5, "label": "a, b; c"})
    table = read(frame.to_csv(sep=marks[0], decimal=marks[1], index=False))
    assert table["x"].tolist() == values
    assert set(table["label"]) == {"a, b; c"}
