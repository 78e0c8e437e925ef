"""The HTML report."""

import base64
import re
import sys

import pandas as pd
import pytest

from hivcore.report.html import render, write_report
from hivcore.report.plots import label_axes, panels
from hivcore.report.summary import Description, Summary, Table


def section(text):
    frame = pd.DataFrame({text: [0.12345]}, index=pd.Index([text], name=text))
    table = Table(text, frame, text)
    figure, (axes,) = panels()
    label_axes(axes, text)
    pairs, texts = [(text, text)], [text]
    parts = Description(text, text, text, text, pairs, [table], [table], texts, texts, pairs)
    return Summary(parts), figure


def test_the_page_has_every_part_and_needs_no_other_file(tmp_path):
    write_report(tmp_path / "report.html", [section("Århus")])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    headings = re.findall(r'class="part">(.*?)<', page)
    assert headings == ["Data and fit", "Estimates", "Checks of fit", "Notes", "Method", "Settings"]
    assert "<li>Århus</li>" in page
    assert ">0.1235<" in page
    (link,) = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert base64.b64decode(link.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


def test_text_from_a_users_file_stays_text_wherever_it_appears():
    page = render([section('"><script>{{ 7 * 191 }}</script>\x1b')])
    assert "<script" not in page
    assert "\x1b" not in page
    assert "&#34;&gt;&lt;script&gt;{{ 7 * 191 }}" in page


def test_several_results_get_a_list_of_contents():
    page = render([(section("One")[0], None), (section("Two")[0], None)], title="Both")
    assert re.findall(r'href="#(.*?)"', page) == re.findall(r'<article id="(.*?)"', page)
    assert page.count("<article") == 2
    assert page.count("<h1>") == 1


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        render([])
