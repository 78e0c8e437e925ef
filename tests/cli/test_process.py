"""What only a real process shows: a terminal, Ctrl-C, pipes and redirection."""

import os
import select
import signal
import subprocess
import sys

import pytest

import hivcore as hc

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX terminals and signals")

HIVCORE = [sys.executable, "-m", "hivcore"]


def test_a_long_bootstrap_shows_progress_and_stops_on_ctrl_c(tmp_path):
    data = hc.simulate.cohort(1, n=3000, visits=4, coefficients=(0.5, 0.2))
    data.to_csv(tmp_path / "a.csv", index=False)
    line = "hazard a.csv --lower lower --upper upper --covariates x0,x1 --output out.json "
    line += "--cov bootstrap --replicates 100000 --workers 2"
    screen, terminal = os.openpty()
    with subprocess.Popen(
        [*HIVCORE, *line.split()],
        cwd=tmp_path,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        # A test run in the background hands down a Ctrl-C that is ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        shown = b""

        def read_until(text):
            nonlocal shown
            while text not in shown:
                assert select.select([screen], [], [], 120)[0], shown
                shown += os.read(screen, 4096)

        try:
            read_until(b"%")
            process.send_signal(signal.SIGINT)
            read_until(b"Interrupted.")
            assert process.wait(120) == 130
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)
    assert b"Traceback" not in shown
    assert os.listdir(tmp_path) == ["a.csv"]


def test_a_file_redirected_to_standard_input_is_not_overwritten(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("n\n1\n2\n")
    with path.open() as file:
        line = [*HIVCORE, "intervened", "-", "--count", "n", "--output", path]
        done = subprocess.run(line, stdin=file, capture_output=True, text=True)
    assert done.returncode == 2
    assert "overwrite the input" in done.stderr


def test_a_closed_pipe_ends_the_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    line = [*HIVCORE, "intervened", "--n", "29", "--total", "31", "--rho", "0"]
    done = subprocess.run(line, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
