"""How anything is timed. peer.R follows the same rule."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

BATCH_SECONDS = 0.05
BATCHES = 5
ENOUGH_SECONDS = 3.0
TURNS = 5
ENOUGH_TURNS_SECONDS = 30.0


def best_time(
    call: Callable[[], Any], clock: Callable[[], float] = time.process_time
) -> tuple[float, Any]:
    """Seconds for one call in the fastest of several batches, and what the call returned.

    The clock is CPU time, which other programs disturb least. Pass `time.perf_counter` for work
    on several threads or processes.
    """
    best, spent = math.inf, 0.0
    for _ in range(BATCHES):
        started, calls = clock(), 0
        while True:
            returned = call()
            calls += 1
            if (elapsed := clock() - started) >= BATCH_SECONDS:
                break
        best, spent = min(best, elapsed / calls), spent + elapsed
        if spent > ENOUGH_SECONDS:
            break
    return best, returned


def turns() -> Iterator[int]:
    """A shared machine is slow for seconds on end, so things that are compared take turns."""
    deadline = time.monotonic() + ENOUGH_TURNS_SECONDS
    for turn in range(TURNS):
        yield turn
        if time.monotonic() > deadline:
            break


def best_times(
    *calls: Callable[[], Any], clock: Callable[[], float] = time.process_time
) -> list[tuple[float, Any]]:
    """`best_time` of each call, over several turns."""
    best: list[tuple[float, Any]] = [(math.inf, None)] * len(calls)
    for _ in turns():
        for k, call in enumerate(calls):
            seconds, returned = best_time(call, clock)
            best[k] = min(seconds, best[k][0]), returned
    return best


def format_seconds(seconds: float) -> str:
    """Three significant digits, in the unit that suits."""
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{format_number(seconds / size)} {unit}"
    return f"{format_number(seconds * 1e9)} ns"


def format_number(value: float) -> str:
    """Three significant digits, without an exponent."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 100 else f"{rounded:#.3g}"
