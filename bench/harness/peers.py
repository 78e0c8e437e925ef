"""Other programs that do the same work, in Python and in R."""

import json
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bench.harness import timing


class Skip(Exception):
    """Something that a benchmark needs is not on this machine."""


class Timed(NamedTuple):
    seconds: float
    answer: Any
    version: str


@dataclass(frozen=True)
class Peer:
    """What every peer states.

    Attributes
    ----------
    package : str
        The package whose version is reported.
    target : float, optional
        How many times faster hivcore aims to be.
    rtol, atol : float
        How near its answer must be to hivcore's.
    ours : callable, optional
        The numbers to compare, from hivcore's fit, if not the ones that the other peers give.
    """

    name: str
    package: str = field(kw_only=True)
    target: float | None = field(default=None, kw_only=True)
    rtol: float = field(default=1e-3, kw_only=True)
    atol: float = field(default=0.0, kw_only=True)
    ours: Callable[[Any], Any] | None = field(default=None, kw_only=True)

    def time(self) -> Timed:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class PythonPeer(Peer):
    """`call()` is timed, after one call that loads its modules; `answer(fit)` gives its numbers."""

    call: Callable[[], Any]
    answer: Callable[[Any], Any] = np.asarray

    def time(self) -> Timed:
        try:
            version = metadata.version(self.package)
        except metadata.PackageNotFoundError:
            raise Skip(f"{self.package} is not installed") from None
        with warnings.catch_warnings(action="ignore"):
            self.call()
            seconds, fit = timing.best_time(self.call)
            return Timed(seconds, self.answer(fit), version)


@dataclass(frozen=True, kw_only=True)
class RPeer(Peer):
    """R code: `setup` is run, `call` is timed, and `answer` gives numbers from its value, `fit`.

    `package` is attached, and each of `tables` is a data frame of that name.
    """

    tables: Mapping[str, Any]
    setup: str = ""
    call: str
    answer: str

    def time(self) -> Timed:
        if not shutil.which("Rscript"):
            raise Skip("R is not installed")
        job = {
            "package": self.package,
            "tables": list(self.tables),
            "setup": self.setup,
            "call": self.call,
            "answer": self.answer,
            "batches": timing.BATCHES,
            # R's clock counts whole milliseconds.
            "batch_seconds": 4 * timing.BATCH_SECONDS,
            "enough_seconds": timing.ENOUGH_SECONDS,
        }
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "job.json").write_text(json.dumps(job))
            for table, data in self.tables.items():
                pd.DataFrame(data).to_csv(folder / f"{table}.csv", index=False, na_rep="NA")
            script = Path(__file__).with_name("peer.R")
            run = subprocess.run(["Rscript", script, folder], capture_output=True, text=True)
            if run.returncode:
                raise RuntimeError(f"{self.name} failed in R:\n{run.stderr}")
            outcome = json.loads((folder / "outcome.json").read_text())
        if "missing" in outcome:
            raise Skip(f"R's {self.package} is not installed")
        answer = np.array(outcome["answer"], dtype=float)
        return Timed(outcome["seconds"][0], answer, outcome["version"][0])
