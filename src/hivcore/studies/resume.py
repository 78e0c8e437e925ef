"""Decide what a checkpoint has already done, and whether this study would have done the same."""

from collections.abc import Callable, Iterable

import numpy as np

from hivcore._types import FloatArray
from hivcore.studies.replicates import Block, Chunk

# Replicates of each scenario that are run again when the functions look different.
REPLAYED = 3


def distinct(blocks: Iterable[Block], replicates: int) -> list[Block]:
    """The blocks in order, cut so that each replicate below `replicates` is in at most one."""
    kept = []
    reached: dict[int, int] = {}
    for block in sorted(blocks, key=lambda block: block.chunk):
        scenario, start, stop = block.chunk
        chunk = Chunk(scenario, max(start, reached.get(scenario, 0)), min(stop, replicates))
        if chunk.size > 0:
            kept.append(block if chunk == block.chunk else _cut(block, chunk))
            reached[scenario] = chunk.stop
    return kept


def gaps(blocks: list[Block], scenarios: int, replicates: int) -> list[Chunk]:
    """The replicates that are in none of these distinct blocks."""
    ends = [Chunk(scenario, replicates, replicates) for scenario in range(scenarios)]
    reached = [0] * scenarios
    missing = []
    for scenario, start, stop in sorted([*(block.chunk for block in blocks), *ends]):
        if start > reached[scenario]:
            missing.append(Chunk(scenario, reached[scenario], start))
        reached[scenario] = stop
    return missing


def reproduces(stored: list[Block], run: Callable[[list[Chunk]], list[Block]]) -> bool:
    """Whether the first successes and the first failure of each scenario come out as stored."""
    probes: dict[Chunk, Block] = {}
    room: dict[tuple[int, str], int] = {}
    for block in stored:
        scenario = block.chunk.scenario
        for kind, limit, replicates in (
            ("success", REPLAYED, np.unique(block.replicates).tolist()),
            ("failure", 1, [failure[0] for failure in block.failures]),
        ):
            chosen = replicates[: room.setdefault((scenario, kind), limit)]
            room[scenario, kind] -= len(chosen)
            for replicate in chosen:
                chunk = Chunk(scenario, replicate, replicate + 1)
                probes[chunk] = _cut(block, chunk)
    return all(_agree(probes[block.chunk], block) for block in run(list(probes)))


def _agree(one: Block, other: Block) -> bool:
    def rows(block: Block) -> dict[str, FloatArray]:
        return {block.names[c]: row for c, row in zip(block.codes, block.values, strict=True)}

    first, second = rows(one), rows(other)
    return first.keys() == second.keys() and all(
        _close(first[name], second[name]) for name in first
    )


def _close(one: FloatArray, other: FloatArray) -> bool:
    """Another machine may differ in the last bits, which are all there is of an estimate of 0."""
    size = np.abs(one[:2]).max(where=np.isfinite(one[:2]), initial=0)
    return np.allclose(one, other, rtol=1e-9, atol=1e-12 * size, equal_nan=True)


def _cut(block: Block, chunk: Chunk) -> Block:
    inside = (block.replicates >= chunk.start) & (block.replicates < chunk.stop)
    return Block(
        chunk=chunk,
        names=block.names,
        codes=block.codes[inside],
        replicates=block.replicates[inside],
        values=block.values[inside],
        failures=[failure for failure in block.failures if chunk.start <= failure[0] < chunk.stop],
        warnings=[warning for warning in block.warnings if chunk.start <= warning[0] < chunk.stop],
        seconds=block.seconds,
    )
