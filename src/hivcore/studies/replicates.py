"""Run a chunk of replicates and keep only their estimates. This is all that a worker does."""

import inspect
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from hivcore._types import FloatArray, IntArray, frozen
from hivcore.studies.capture import captured_warnings
from hivcore.studies.estimates import NotConverged, Rows, rows_of

# A chunk hands back what it has after this long, which bounds what an interruption can lose.
LONGEST_CHUNK_SECONDS = 1.0
STREAMS_AT_ONCE = 32


class Chunk(NamedTuple):
    """Replicates `start` to `stop` - 1 of one scenario."""

    scenario: int
    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start


@frozen
class Block:
    """What became of a chunk. Row i of `values` is `names[codes[i]]` in `replicates[i]`."""

    chunk: Chunk
    names: list[str]
    codes: IntArray
    replicates: IntArray
    values: FloatArray
    #: (replicate, stage, reason)
    failures: list[tuple[int, str, str]]
    #: (replicate, message)
    warnings: list[tuple[int, str]]
    seconds: float


class Outcome(NamedTuple):
    """What became of one replicate: rows, or the stage at which it failed and why."""

    rows: Rows | None
    failure: tuple[str, str] | None
    warnings: tuple[str, ...]


def replicate_rng(seed: int, scenario: int, replicate: int) -> "np.random.Generator":
    """The stream of one replicate, which depends on nothing but these three numbers."""
    stream = np.random.SeedSequence(seed, spawn_key=(scenario, replicate))
    return np.random.Generator(np.random.PCG64(stream))


def _streams(seed: int, chunk: Chunk) -> Iterator["np.random.Generator"]:
    """Made a few at a time, which is quicker because NumPy's code then stays in the cache."""
    for first in range(chunk.start, chunk.stop, STREAMS_AT_ONCE):
        replicates = range(first, min(first + STREAMS_AT_ONCE, chunk.stop))
        yield from [replicate_rng(seed, chunk.scenario, replicate) for replicate in replicates]


def wanted_arguments(estimate: Callable[..., Any]) -> tuple[str, ...]:
    """Which of `rng` and `scenario` the function takes and has no value of its own for."""
    try:
        _, *parameters = inspect.signature(estimate).parameters.values()
    except ValueError:  # no signature, as for some built-in functions
        return ()
    return tuple(
        p.name
        for p in parameters
        if p.name in ("rng", "scenario") and (p.default is p.empty or p.default is None)
    )


@frozen
class Job:
    """Everything that a worker needs for the replicates of one scenario."""

    simulate: Callable[..., Any]
    estimate: Callable[..., Any]
    wanted: tuple[str, ...]
    scenario: Mapping[str, Any]
    seed: int
    level: float

    def run(self, chunk: Chunk, outcomes: list[Outcome]) -> None:
        """Append outcomes one by one, so that the caller keeps them if it is interrupted."""
        deadline = time.monotonic() + LONGEST_CHUNK_SECONDS
        with captured_warnings() as messages:
            for rng in _streams(self.seed, chunk):
                messages.clear()
                outcomes.append(self._replicate(rng, messages))
                if time.monotonic() > deadline:
                    break

    def _replicate(self, rng: "np.random.Generator", messages: list[str]) -> Outcome:
        offered = {"rng": rng, "scenario": self.scenario}
        rows = failure = None
        stage = "simulate"
        try:
            data = self.simulate(rng, **self.scenario)
            stage = "estimate"
            returned = self.estimate(data, **{name: offered[name] for name in self.wanted})
            rows = rows_of(returned, self.level)
        except NotConverged:
            said = (message for message in messages if message.startswith("ConvergenceWarning"))
            failure = "convergence", next(said, "the fit did not converge")
        except Exception as error:
            failure = stage, f"{type(error).__name__}: {error}"
        return Outcome(rows, failure, tuple(dict.fromkeys(messages)))


def run_replicates(job: Job, chunk: Chunk) -> Block:
    """Run a chunk, or as much of it as there is time for."""
    started = time.perf_counter()
    outcomes: list[Outcome] = []
    job.run(chunk, outcomes)
    return pack(chunk, outcomes, time.perf_counter() - started)


def pack(chunk: Chunk, outcomes: list[Outcome], seconds: float) -> Block:
    """The block of the first `len(outcomes)` replicates of a chunk."""
    numbered = list(enumerate(outcomes, chunk.start))
    rows = {replicate: outcome.rows for replicate, outcome in numbered if outcome.rows}
    code: dict[str, int] = {}
    codes = [code.setdefault(name, len(code)) for names, _ in rows.values() for name in names]
    return Block(
        chunk=chunk._replace(stop=chunk.start + len(outcomes)),
        names=list(code),
        codes=np.array(codes, dtype=np.int64),
        replicates=np.array([r for r, (names, _) in rows.items() for _ in names], dtype=np.int64),
        values=np.concatenate([np.empty((0, 4)), *(values for _, values in rows.values())]),
        failures=[(r, *outcome.failure) for r, outcome in numbered if outcome.failure],
        warnings=[(r, message) for r, outcome in numbered for message in outcome.warnings],
        seconds=seconds,
    )
