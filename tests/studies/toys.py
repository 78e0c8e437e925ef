"""Small studies, in a module of their own so that other processes can import them."""

import os
import signal
import time
import warnings
from pathlib import Path

import pandas as pd

from hivcore.studies import run_study

SCENARIOS = [{"n": 5}, {"n": 20, "mean": 1.0}]


def normal(rng, n=5, mean=0.0):
    return rng.normal(mean, 1.0, n)


def sample_mean(data):
    return {"mean": (data.mean(), data.std(ddof=1) / len(data) ** 0.5)}


def unreliable(data, rng):
    """Fails now and then, warns now and then, and draws numbers of its own."""
    draw = rng.random()
    if draw < 0.1:
        raise ArithmeticError(f"drew {draw}")
    if draw < 0.2:
        warnings.warn(f"drew {draw}", stacklevel=1)
    return {**sample_mean(data), "draw": draw}


def logged(rng, folder):
    """Notes each call in a file, and takes long enough to be interrupted."""
    data = normal(rng)
    with open(Path(folder, "calls"), "a") as file:
        file.write(f"{data.mean()}\n")
    if Path(folder, "slow").exists():
        time.sleep(0.01)
    return data


def kills_its_worker_once(rng, folder):
    data = normal(rng)
    if data[0] > 1:
        try:
            Path(folder, "killed").touch(exist_ok=False)
        except FileExistsError:
            return data
        os.kill(os.getpid(), signal.SIGKILL)
    return data


def study(**options):
    options = {"replicates": 60, "rng": 7, **options}
    return run_study(normal, unreliable, SCENARIOS, **options)


def assert_same(one, other):
    for table in ("estimates", "failures", "warnings"):
        pd.testing.assert_frame_equal(getattr(one, table), getattr(other, table), check_exact=True)
