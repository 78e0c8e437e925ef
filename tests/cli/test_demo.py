"""hivcore demo"""

import re
import sys
from pathlib import Path


def test_the_demo_shows_every_method_and_writes_its_report_and_plot(cli):
    done = cli("demo")
    assert "1980-12-31 to 1981-11-15    0.1005" in done.stdout
    assert re.search(r"Infected by May 1989: 28% \(95% interval 2\d% to 3\d%\)", done.stdout)
    assert done.stderr == ""
    page = Path("hivcore-demo/report.html").read_text(encoding="utf-8")
    assert all(name in page for name in ("Carstensen", "Samuelsen", "Shanmugam", "Zuma", "Harris"))
    assert page.count("<img") == page.count("<article") == 7
    assert Path("hivcore-demo/danish-cohort.png").read_bytes().startswith(b"\x89PNG")


def test_the_demo_needs_no_extra_and_keeps_a_users_file(cli, monkeypatch):
    for name in ("matplotlib", "jinja2", "openpyxl", "pyreadstat"):
        monkeypatch.setitem(sys.modules, name, None)
    Path("cohort.csv").write_text("mine")
    done = cli("demo --output .")
    assert "28%" in done.stdout
    assert "[plot]" in done.stderr
    assert Path("cohort.csv").read_text() == "mine"
    assert not Path("report.html").exists()
