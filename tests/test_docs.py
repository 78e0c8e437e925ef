"""The code in the README, the manual and examples/ runs as it stands."""

import os
import re
import runpy
import sys
import types
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
REAL_DATA = Path(os.environ.get("HIVCORE_TEST_DATA", ROOT.parent / "shared/data")).resolve()
# A block that cannot run here, such as one that needs a cluster, follows `<!-- not run -->`.
BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if BLOCK.search(page.read_text(encoding="utf-8"))
]
EXAMPLES = sorted(ROOT.glob("examples/*.py"))


def relative(path):
    return path.relative_to(ROOT).as_posix()


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HIVCORE_TEST_DATA", str(REAL_DATA))
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=relative)
def test_the_blocks_of_a_page_run_in_order(page, monkeypatch):
    module = types.ModuleType("page")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        # Padded so that a traceback gives the line of the page.
        padding = "\n" * text.count("\n", 0, block.start(1))
        exec(compile(padding + block[1], str(page), "exec"), vars(module))


@pytest.mark.parametrize("script", EXAMPLES, ids=relative)
def test_an_example_shows_something_and_writes_only_to_its_folder(script, monkeypatch, capsys):
    needs_real_data = "HIVCORE_TEST_DATA" in script.read_text(encoding="utf-8")
    if needs_real_data and not REAL_DATA.is_dir() and not os.environ.get("CI"):
        pytest.skip("set HIVCORE_TEST_DATA to the folder of public data sets")
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    written = {path.name for path in Path().iterdir()}
    assert written <= {"example-output"}
    assert written or capsys.readouterr().out
