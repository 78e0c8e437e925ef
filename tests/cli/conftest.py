import shlex

import pytest
from click.testing import CliRunner

from hivcore.cli import main


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command line in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line, *, status=0, stdin=None):
        done = CliRunner().invoke(main, shlex.split(line), input=stdin, catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done

    return run
