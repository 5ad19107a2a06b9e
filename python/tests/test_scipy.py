"""The arguments that SciPy's differential_evolution also has."""

import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import ps2o

BOX = [(-5, 5)] * 3
SMALL = {"evaluations": 600, "seed": 1}


def bowl(x, centre=1.0):
    return np.sum((x - centre) ** 2, axis=0)


def test_the_result_has_scipys_fields_and_counts_real_calls():
    seen = []

    def spoils_its_point(x):
        seen.append(x)
        value = bowl(x)
        x += 100
        return value

    result = ps2o.minimize(spoils_its_point, BOX, **SMALL)
    assert result.success and result.fun == bowl(result.x) < 1e-12 and result["x"] is result.x
    assert result.nfev == len(seen) <= 600 and result.nit > 0 and "budget" in result.message
    assert all(x.flags.owndata and x.dtype == float and x.shape == (3,) for x in seen)
    assert f"nfev: {result.nfev}" in repr(result)
    table, history = pd.DataFrame(result.evaluations), pd.DataFrame(result.history)
    assert len(table) == 600 and table.value.min() == result.fun == history.best.iloc[-1]
    assert list(table.loc[table.value.idxmin(), ["x1", "x2", "x3"]]) == list(result.x)
    assert os.listdir() == []


@pytest.mark.parametrize("bounds", [Bounds([-5] * 3, 5), np.array(BOX), [[-5.0, 5.0]] * 3, [ps2o.Real(-5, 5)] * 3])
def test_every_form_of_bounds_gives_one_answer(bounds):
    assert list(ps2o.minimize(bowl, bounds, (2,), **SMALL).x) == list(ps2o.minimize(bowl, BOX, [2], **SMALL).x)


@pytest.mark.parametrize(
    "arguments",
    [
        {"args": (2.5,)},
        {"args": (1.3,), "integrality": [True, False, True], "x0": [0.2, 0, 0]},
        {"constraints": LinearConstraint([[1, 1, 1], [1, 0, 0]], [-np.inf, 0.8], [1.5, 2])},
        {"constraints": LinearConstraint(sparse.csr_array([[1, 1, 1]]), 4, np.inf)},
        {"constraints": [NonlinearConstraint(lambda x: x[0] ** 2 + x[1] ** 2, 0.25, 1), Bounds(-5, [5, 5, 0])]},
        {"constraints": NonlinearConstraint(lambda x: np.array([x[0], x[1] + x[2]]), -9, 0), "vectorized": True},
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_same_call_finds_what_scipy_finds(arguments):
    box = [(-4.5, 4.5)] * 3
    theirs = optimize.differential_evolution(bowl, box, seed=1, popsize=8, polish=False, tol=1e-4, **arguments)
    ours = ps2o.minimize(bowl, box, seed=1, evaluations=1500, **arguments)
    assert ours.success and ours.fun <= theirs.fun + 1e-6 and ours.x == pytest.approx(theirs.x, abs=0.05)


def test_the_dicts_of_minimize_keep_their_sign():
    constraints = [
        {"type": "ineq", "fun": lambda x, least: x[0] - least, "args": (2,)},
        {"type": "eq", "fun": lambda x: x[1] + x[2]},
    ]
    assert ps2o.minimize(bowl, BOX, constraints=constraints, **SMALL).x == pytest.approx([2, 0, 0], abs=1e-4)
    result = ps2o.minimize(bowl, BOX, constraints={"type": "ineq", "fun": lambda x: x[0] - 7}, **SMALL)
    assert not result.success and result.violation == 2 and "No feasible" in result.message


def test_x0_comes_first_and_integers_stay_within_their_bounds():
    seen = []
    ps2o.minimize(lambda x: seen.append(x) or 0, [(0.5, 3.7), (0, 1)], x0=[2.2, 0.3], integrality=[1, 0], **SMALL)
    assert list(seen[0]) == [2, 0.3] and {x[0] for x in seen} == {1, 2, 3}


def test_a_vectorized_function_gets_variables_by_points():
    shapes = set()
    together = ps2o.minimize(lambda x: shapes.add(x.shape) or bowl(x), BOX, vectorized=True, **SMALL)
    assert {shape[0] for shape in shapes} == {3} and max(shape[1] for shape in shapes) > 1
    assert list(together.x) == list(ps2o.minimize(bowl, BOX, **SMALL).x)


@pytest.mark.parametrize("workers", [1, 2])
def test_each_form_of_callback_can_stop_the_run(workers):
    generations = []

    def by_result(intermediate_result):
        generations.append(intermediate_result.nit)
        assert intermediate_result.fun == bowl(intermediate_result.x)
        if intermediate_result.nit == 4:
            raise StopIteration

    result = ps2o.minimize(bowl, BOX, callback=by_result, workers=workers, **SMALL)
    assert generations == [0, 1, 2, 3, 4] and result.nit == 4 and not result.success
    assert ps2o.minimize(bowl, BOX, callback=lambda x, convergence: convergence >= 0.5, **SMALL).nfev <= 303
    assert ps2o.minimize(bowl, BOX, callback=lambda x: x.shape == (3,), **SMALL).nit == 0


def test_seeds_and_generators_repeat_a_run():
    def first(**arguments):
        return ps2o.minimize(bowl, BOX, evaluations=4, **arguments).fun

    assert first(seed=7) == first(rng=np.int64(7)) != first(seed=8)
    for make in [np.random.default_rng, np.random.RandomState]:
        generator = make(1)
        assert first(rng=generator) == first(seed=make(1)) != first(rng=generator)
    np.random.seed(1)
    drawn = ps2o.minimize(bowl, BOX, evaluations=4)
    np.random.seed(1)
    assert drawn.fun == first() == first(seed=drawn.seed) != first()


def test_workers_may_be_a_map():
    with ProcessPoolExecutor(2) as pool:
        mapped = ps2o.minimize(bowl, BOX, workers=pool.map, **SMALL)
    assert list(mapped.x) == list(ps2o.minimize(bowl, BOX, **SMALL).x)
