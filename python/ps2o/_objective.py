"""A user's function and constraints as one objective, which takes a point as codes: numbers, a choice by its index.

This module and the shim are pickled by value, so a stored function needs neither this release nor this package.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Callable

import numpy as np

from ._shim import Reply, answer, answers, columns, numbers


class Layout:
    """Makes the `x` that users see. `choices` has, by a variable's place, its values by their labels in the job."""

    def __init__(self, names: list[str], whole: list[int], choices: dict[int, dict[Any, Any]], is_named: bool) -> None:
        self.names, self.whole, self.choices, self.is_named = names, whole, choices, is_named
        self.listed = {place: list(values.values()) for place, values in choices.items()}
        self.indices = {place: {label: at for at, label in enumerate(values)} for place, values in choices.items()}
        self.is_plain = not is_named and not choices
        self.is_numeric = not any(isinstance(label, str) for values in choices.values() for label in values)

    def codes(self, shown: Sequence[Any]) -> Any:
        """From a point as the engine writes it in JSON."""
        codes = list(shown)
        for place, indices in self.indices.items():
            codes[place] = indices[codes[place]]
        return np.array(codes, float)

    def values(self, codes: Any) -> list[Any]:
        values: list[Any] = codes.tolist()
        for place in self.whole:
            values[place] = int(values[place])
        for place, listed in self.listed.items():
            values[place] = listed[int(values[place])]
        return values

    def point(self, codes: Any) -> Any:
        if self.is_plain:
            return codes.copy()
        values = self.values(codes)
        if self.is_named:
            return dict(zip(self.names, values))
        return np.array(values, float) if self.is_numeric else objects(values)

    def table(self, codes: Any) -> Any:
        """Variables × points. Each point is contiguous, so its sums have the same bits in a batch of any size."""
        if not self.is_named:
            return np.array(codes if self.is_plain else [self.point(row) for row in codes]).T
        return {name: self.column(place, codes[:, place]) for place, name in enumerate(self.names)}

    def column(self, place: int, codes: Any) -> Any:
        if place not in self.listed:
            return codes.astype(int if place in self.whole else float)
        is_text = any(isinstance(label, str) for label in self.choices[place])
        return (objects if is_text else np.array)(self.listed[place])[codes.astype(int)]


def objects(values: Sequence[Any]) -> Any:
    """An array of one dimension, even if the values are sequences themselves."""
    array = np.empty(len(values), object)
    for place, value in enumerate(values):
        array[place] = value
    return array


class Call:
    """A function with its extra arguments. If `keywords` is a dict, the variables join it."""

    def __init__(self, function: Callable[..., Any], args: tuple[Any, ...], keywords: dict[str, Any] | None) -> None:
        self.function, self.args, self.keywords = function, args, keywords

    def __call__(self, x: Any) -> Any:
        if self.keywords is None:
            return self.function(x, *self.args)
        return self.function(*self.args, **x, **self.keywords)


class Picking(Call):
    """One that takes only some of the named variables."""

    def __init__(self, whole: Call, names: list[str]) -> None:
        super().__init__(whole.function, whole.args, whole.keywords)
        self.names = names

    def __call__(self, x: Any) -> Any:
        return super().__call__({name: x[name] for name in self.names})


class Linear:
    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    def __call__(self, x: Any) -> Any:
        return self.matrix @ np.array(list(x.values()) if isinstance(x, dict) else x, float)


class Condition:
    """lower ≤ call(x) ≤ upper, where a list of one bound serves for all values."""

    def __init__(
        self, name: str, call: Callable[[Any], Any], lower: list[float], upper: list[float], takes_tables: bool
    ) -> None:
        self.name, self.call, self.limits, self.takes_tables = name, call, list(zip(lower, upper)), takes_tables

    def add(self, returned: Any, reply: dict[str, Any]) -> None:
        flat = returned.ravel() if isinstance(returned, np.ndarray) else returned
        values = numbers(flat, self.name, "within its limits")
        limits = self.limits * len(values) if len(self.limits) == 1 else self.limits
        if len(limits) != len(values):
            raise TypeError(f"{self.name} returned {len(values)} values, and has limits for {len(limits)}")
        for value, (lower, upper) in zip(values, limits):
            if lower == upper:
                reply["equalities"].append(value - lower)
                continue
            if lower > -math.inf:
                reply["constraints"].append(lower - value)
            if upper < math.inf:
                reply["constraints"].append(value - upper)


def joined(own: Reply, conditions: dict[str, Any]) -> Reply:
    reply = dict(own) if isinstance(own, dict) else {"value": own}
    return {**reply, **{key: reply.get(key, []) + values for key, values in conditions.items()}}


class Objective:
    def __init__(self, layout: Layout, call: Call, conditions: list[Condition], is_vectorized: bool) -> None:
        self.layout, self.call, self.conditions, self.is_vectorized = layout, call, conditions, is_vectorized
        self.is_direct = layout.is_plain and not conditions and not call.args

    def one(self, codes: Any) -> Reply:
        if self.is_direct:
            value = self.call.function(codes.copy())
            return float(value) if isinstance(value, float) else answer(value)
        if not self.conditions:
            return answer(self.call(self.layout.point(codes)))
        met: dict[str, Any] = {"constraints": [], "equalities": []}
        for condition in self.conditions:
            condition.add(condition.call(self.layout.point(codes)), met)
        try:
            return joined(answer(self.call(self.layout.point(codes))), met)
        except (ArithmeticError, ValueError):
            # A function written for SciPy is never called beyond its constraints, and need not be defined there.
            if any(excess > 0 for excess in met["constraints"]):
                return joined(math.nan, met)
            raise

    def many(self, codes: Any) -> list[Reply]:
        replies = answers(self.call(self.layout.table(codes)), len(codes))
        if not self.conditions:
            return replies
        met: list[dict[str, Any]] = [{"constraints": [], "equalities": []} for _ in replies]
        for condition in self.conditions:
            if condition.takes_tables:
                returned = columns(condition.call(self.layout.table(codes)), len(codes), condition.name)
            else:
                returned = [condition.call(self.layout.point(row)) for row in codes]
            for values, each in zip(returned, met):
                condition.add(values, each)
        return [joined(reply, each) for reply, each in zip(replies, met)]


class Served:
    """An objective as the shim calls it in a worker."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective

    def one(self, shown: list[Any]) -> Reply:
        return self.objective.one(self.objective.layout.codes(shown))

    def many(self, shown: list[list[Any]]) -> list[Reply]:
        return self.objective.many(np.array([self.objective.layout.codes(point) for point in shown]))
