"""Other libraries on a budget. Each is restarted until that is spent, or the problem is solved."""

import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from suites import TOLERANCE, Point, Problem


class Spent(Exception):
    pass


class Meter:
    """Counts evaluations, keeps the best feasible value, and ends the run."""

    def __init__(self, problem: Problem, budget: int, seed: int) -> None:
        self.problem, self.left, self.error = problem, budget, math.inf
        self.random = np.random.default_rng(seed)
        self.low, self.high = np.array(problem.low), np.array(problem.high)
        # SciPy asks for a point's value and its constraints apart, which counts as one evaluation.
        self.recent: dict[bytes, Sequence[float]] = {}

    def results(self, x: Point) -> Sequence[float]:
        if self.left == 0 or self.error <= self.problem.precision:
            raise Spent
        self.left -= 1
        point = np.minimum(np.maximum(x, self.low), self.high)
        if self.problem.integers:
            point[: self.problem.integers] = np.round(point[: self.problem.integers])
        result = self.problem.evaluate(point.tolist())
        if len(result) == 1 or self.problem.violation(result) == 0:
            self.error = min(self.error, result[0] - self.problem.optimum)
        return result

    def remembered(self, x: Point) -> Sequence[float]:
        key = np.asarray(x).tobytes()
        if key not in self.recent:
            self.recent[key] = self.results(x)
            if len(self.recent) > 1000:
                del self.recent[next(iter(self.recent))]
        return self.recent[key]

    def value(self, x: Point) -> float:
        return self.results(x)[0]

    def slack(self, x: Point) -> Any:
        """Positive where feasible, with a hair to spare so that convergence from outside ends inside."""
        result, split = np.array(self.remembered(x)), 1 + self.problem.equalities
        return np.concatenate([TOLERANCE - result[1:split], TOLERANCE + result[1:split], -result[split:]]) - 1e-9

    def start(self, share: float = 0.8) -> Any:
        return self.low + (self.high - self.low) * (0.5 + share * (self.random.random(len(self.low)) - 0.5))

    def seed(self) -> int:
        return int(self.random.integers(1, 2**31))


def slsqp(meter: Meter) -> None:
    from scipy.optimize import Bounds, minimize

    settings = {"method": "SLSQP", "bounds": Bounds(meter.low, meter.high), "options": {"ftol": 1e-12, "maxiter": 1000}}
    if meter.problem.equalities + meter.problem.constraints:
        slack = {"type": "ineq", "fun": meter.slack}
        minimize(lambda x: meter.remembered(x)[0], meter.start(1), constraints=slack, **settings)
    else:
        minimize(meter.value, meter.start(), **settings)


def scipy_de(meter: Meter) -> None:
    from scipy.optimize import Bounds, NonlinearConstraint, differential_evolution

    dim = len(meter.low)
    constrained = meter.problem.equalities + meter.problem.constraints > 0
    differential_evolution(
        (lambda x: meter.remembered(x)[0]) if constrained else meter.value,
        Bounds(meter.low, meter.high),
        # Its default of 15 is too many for a small budget.
        popsize=min(15, max(3, meter.left // (200 * dim))),
        constraints=NonlinearConstraint(meter.slack, 0, np.inf) if constrained else (),
        integrality=np.arange(dim) < meter.problem.integers,
        maxiter=10**6,
        tol=0,
        atol=1e-11,
        polish=False,
        rng=meter.seed(),
    )


def pycma(meter: Meter, population: int | None = None) -> None:
    import cma

    options = {
        "bounds": [meter.low, meter.high],
        "CMA_stds": meter.high - meter.low,
        "integer_variables": list(range(meter.problem.integers)),
        "seed": meter.seed(),
        "verbose": -9,
    }
    if population:
        cma.fmin2(meter.value, meter.start, 0.2, options | {"popsize": population})
    else:
        cma.fmin2(meter.value, meter.start, 0.2, options, restarts=9, bipop=True)


def modcma(meter: Meter) -> None:
    from modcma import c_maes

    c_maes.utils.set_seed(meter.seed())
    modules = c_maes.parameters.Modules()
    modules.restart_strategy = c_maes.options.RestartStrategy.BIPOP
    modules.bound_correction = c_maes.options.CorrectionMethod.SATURATE
    limits = {"lb": meter.low, "ub": meter.high, "budget": meter.left + 1}
    settings = c_maes.parameters.Settings(len(meter.low), modules, sigma0=2.0, x0=meter.start(), **limits)
    c_maes.ModularCMAES(c_maes.Parameters(settings)).run(meter.value)


def pagmo(meter: Meter, name: str) -> None:
    import pygmo

    class Wrapped:
        def fitness(self, x: Point) -> list[float]:
            return [meter.value(x)]

        def get_bounds(self) -> tuple[Any, Any]:
            # Each whole number gets a cell of the same width.
            half = 0.5 * (np.arange(len(meter.low)) < meter.problem.integers)
            return meter.low - half, meter.high + half

    settings = {"gen": 10**6, "ftol": 1e-11, "xtol": 1e-11, "seed": meter.seed()}
    size = 20 if name == "cmaes" or meter.left <= 10**4 else 50
    algorithm = pygmo.cmaes(sigma0=0.3, force_bounds=True, **settings) if name == "cmaes" else pygmo.sade(**settings)
    pygmo.algorithm(algorithm).evolve(pygmo.population(Wrapped(), size, seed=meter.seed()))


PEERS: dict[str, Callable[[Meter], None]] = {
    "SciPy SLSQP": slsqp,
    "SciPy DE": scipy_de,
    "pycma": pycma,
    "pycma, 100": partial(pycma, population=100),
    "modcma": modcma,
    "pagmo cmaes": partial(pagmo, name="cmaes"),
    "pagmo sade": partial(pagmo, name="sade"),
}


def error(peer: str, problem: Problem, budget: int, seed: int) -> float:
    """How far above the optimum its best feasible value ends."""
    meter = Meter(problem, budget, seed)
    with suppress(Spent), warnings.catch_warnings(action="ignore"):
        while True:
            PEERS[peer](meter)
    return meter.error
