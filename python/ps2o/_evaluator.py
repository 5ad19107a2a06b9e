"""Evaluates the engine's points in the calling process, or through a `workers` that is a map."""

from __future__ import annotations

import functools
import json
import struct
from array import array
from collections.abc import Iterable, Iterator
from time import perf_counter
from typing import Any, Callable, Union

import numpy as np

from ._engine import REPLY, VALUES, frame
from ._objective import Objective
from ._shim import Reply, attempt, describe

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
Outcome = Union[Reply, BaseException]

# Results wait no longer than this for the next ones, so that the engine can save a slow evaluation as it ends.
HOLD = 0.005


def elsewhere(objective: Objective, codes: Any) -> tuple[float, Reply]:
    """An exception may not survive the way back from a pool, so its text goes instead."""
    began = perf_counter()
    (outcome,) = attempt(objective, codes[np.newaxis], objective.is_vectorized, Exception)
    return perf_counter() - began, {"error": describe(outcome)} if isinstance(outcome, BaseException) else outcome


class Evaluator:
    def __init__(self, objective: Objective, mapper: Mapper | None, send: Callable[[bytes], None]) -> None:
        self.objective, self.mapper, self.send = objective, mapper, send
        self.first_error: BaseException | None = None
        self.last_error: BaseException | None = None
        # The seconds and values that are not yet sent.
        self.held = array("d")

    def outcomes(self, points: Any) -> Iterator[tuple[float, Outcome]]:
        objective = self.objective
        if self.mapper:
            results = iter(self.mapper(functools.partial(elsewhere, objective), list(points)))
            for _ in points:
                result = next(results, None)
                if not isinstance(result, tuple):
                    raise TypeError("workers: it must work as map(function, items) does, with a result for each item")
                yield result
        elif objective.is_vectorized:
            began = perf_counter()
            outcomes = attempt(objective, points, True, Exception)
            seconds = (perf_counter() - began) / len(points)
            yield from ((seconds, outcome) for outcome in outcomes)
        else:
            for codes in points:
                began = perf_counter()
                (outcome,) = attempt(objective, (codes,), False, Exception)
                yield perf_counter() - began, outcome

    def evaluate(self, body: bytes) -> None:
        waited = 0.0
        for seconds, outcome in self.outcomes(np.frombuffer(body, "<f8").reshape(-1, len(self.objective.layout.names))):
            if isinstance(outcome, float):
                self.held.extend((seconds, outcome))
                waited += seconds
                if waited > HOLD:
                    self.flush()
                    waited = 0.0
                continue
            if isinstance(outcome, BaseException):
                self.first_error, self.last_error = self.first_error or outcome, outcome
                outcome = {"error": describe(outcome)}
            text = json.dumps(outcome, ensure_ascii=False).encode(errors="replace")
            self.flush(frame(REPLY, struct.pack("<d", seconds) + text))
        self.flush()

    def flush(self, after: bytes = b"") -> None:
        held, self.held = self.held, array("d")
        if held or after:
            self.send((frame(VALUES, held.tobytes()) if held else b"") + after)
