import os
import re
import traceback
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import ps2o

BOX = [(-5, 5)] * 2


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"func": 3}, "func: "),
        ({"bounds": (-5, 5)}, "bounds[0]: -5 is not a pair"),
        ({"bounds": [(0, 1), (2, 1)]}, "bounds[1]: bounds [2.0, 1.0] have low above high"),
        ({"bounds": [(0, None)]}, "bounds[0]: inf is not a finite number"),
        ({"bounds": [(0, "wide")]}, "bounds[0]: 'wide' is not a number"),
        ({"bounds": []}, "bounds: "),
        ({"bounds": {"a": ps2o.Real(0, 1, log=True)}}, "bounds['a']: bounds [0.0, 1.0] must be above 0"),
        ({"bounds": {"a": ps2o.Choice([])}}, "bounds['a']: a choice has no values"),
        ({"bounds": {"a": (0, 1)}, "func": lambda b, c: 0}, "func(b, c) cannot take the variables ['a']"),
        ({"x0": [9, 0]}, "x0: point 1: x1 is 9.0, outside"),
        ({"x0": [1]}, "x0: it has 1 values"),
        ({"x0": [np.nan, 0]}, "x0: "),
        ({"integrality": [True] * 3}, "integrality: "),
        ({"integrality": True, "bounds": [(0.2, 0.8)]}, "integrality: there is no whole number"),
        ({"constraints": [np.sum]}, "constraints[0]: "),
        ({"constraints": {"type": "less", "fun": np.sum}}, "constraints: a dict needs"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, "constraints: A has the shape (1, 3)"),
        ({"constraints": NonlinearConstraint(np.abs, [0] * 3, 1)}, "constraints returned 2 values"),
        ({"constraints": NonlinearConstraint(lambda x: "low", 0, 1)}, "constraints is 'low'; return a number"),
        ({"func": lambda x: (0, {1: 2})}, "the function returned (0, {1: 2}); put the constraints in a list"),
        ({"options": {"maxiter": 9}}, "options['maxiter']: there is no such key; give a budget"),
        ({"algorithm": "cma"}, "algorithm: "),
        ({"evaluations": -1}, "evaluations: "),
        ({"evalutions": 9}, "evalutions: minimize() has no such argument; did you mean evaluations?"),
        ({"maxiter": 9}, "maxiter: minimize() has no such argument; give a budget"),
        ({"target": np.nan}, "target: "),
        ({"time": "soon"}, "time: "),
        ({"seed": -1}, "seed: "),
        ({"seed": 1, "rng": 1}, "seed and rng"),
        ({"workers": 0}, "workers: "),
        ({"workers": 2.5}, "workers: "),
        ({"workers": 5000}, "workers: "),
        ({"callback": lambda: 0}, "callback: "),
        ({"listen": "0.0.0.0:0"}, "listen: "),
        ({"listen": "here"}, "listen: "),
        ({"options": {"stop.stal": 5}}, "options: "),
        ({"options": {"stop.stall": "x"}}, "options['stop.stall']: "),
        ({"options": {"problem.timeout": 5}}, "options['problem.timeout']: "),
        ({"options": {"problem.bounds": [0, 1]}}, "options: problem.bounds is set by the argument bounds"),
    ],
)
def test_a_mistake_names_its_argument(arguments, said):
    with pytest.raises((TypeError, ValueError), match="^" + re.escape(said)):
        ps2o.minimize(**{"func": lambda x: 0, "bounds": BOX, **arguments})
    assert os.listdir() == []


def test_scipys_own_arguments_and_fields_are_answered_with_ours():
    with pytest.raises(TypeError, match="^maxiter: .*\npopsize: .*\npolish: "):
        ps2o.minimize(np.sum, BOX, maxiter=9, popsize=5, polish=False)
    result = ps2o.minimize(
        np.sum, BOX, evaluations=100, callback=lambda intermediate_result: intermediate_result.convergence >= 0.5
    )
    assert 50 <= result.details["evaluations"] < 60
    with pytest.raises(AttributeError, match="no maxcv; violation has"):
        _ = result.maxcv


def test_a_resume_with_other_code_says_that_the_old_values_count(capsys):
    ps2o.minimize(lambda x: x[0] + 1, BOX, evaluations=10, out="run")
    ps2o.resume("run", lambda x: x[0] + 1, evaluations=20)
    assert "changed" not in capsys.readouterr().err
    ps2o.resume("run", lambda x: x[0] + 100, evaluations=30)
    assert re.search("func has changed.*x0='run'", capsys.readouterr().err)


def test_a_folder_is_never_overwritten_but_a_false_start_frees_it():
    with pytest.raises(ZeroDivisionError):
        ps2o.minimize(lambda x: 1 / 0, BOX, out="run")
    ps2o.minimize(np.sum, BOX, evaluations=10, out=Path("run"))
    with pytest.raises(FileExistsError, match="^out: .*ps2o.resume"):
        ps2o.minimize(np.sum, BOX, out="run")
    with pytest.raises(FileNotFoundError, match="^out: "):
        ps2o.resume("other")


@pytest.mark.parametrize("arguments", [{}, {"workers": 2}, {"vectorized": True}, {"evaluations": 3}, {"workers": map}])
def test_a_function_that_cannot_work_raises_with_its_own_traceback(arguments):
    def misspelt(x):
        return x.summ()

    with pytest.raises(AttributeError, match="summ") as raised:
        ps2o.minimize(misspelt, BOX, **arguments)
    shown = "".join(traceback.format_exception(raised.type, raised.value, raised.tb))
    assert "in misspelt\n    return x.summ()" in shown


def test_a_vectorized_function_that_takes_rows_for_points_is_refused_even_with_square_batches():
    with pytest.raises(TypeError, match="axis=0"):
        ps2o.minimize(lambda x: np.sum(x, axis=1), [(0, 1)] * 4, vectorized=True, options={"swarms.particles": 4})


@pytest.mark.parametrize(
    ("func", "said"), [(lambda x: x, "array of 2"), (lambda x: "low", "'low'"), (lambda x: None, "no finite value")]
)
def test_a_function_that_returns_no_number_is_told_so(func, said):
    with pytest.raises((TypeError, RuntimeError), match=said):
        ps2o.minimize(func, BOX, evaluations=50)


@pytest.mark.parametrize("vectorized", [False, True])
def test_points_that_fail_rank_last_with_one_warning_wherever_they_run(vectorized):
    def fragile(x):
        if np.any(x[0] > 2):
            raise ValueError("too wide")
        return np.where(x[1] > 2, np.nan, np.sum(x**2, axis=0))

    answers = []
    for workers in [1, 2]:
        with pytest.warns(RuntimeWarning, match="(?s)ranked last.*too wide") as warnings:
            result = ps2o.minimize(fragile, BOX, evaluations=400, seed=1, workers=workers, vectorized=vectorized)
        assert [each.filename for each in warnings] == [__file__] and result.fun < 1e-9
        answers.append((list(result.x), result.details["failed_evaluations"]))
    assert answers[0] == answers[1]


def test_a_function_that_breaks_half_way_keeps_the_best_so_far():
    values = []

    def licensed(x):
        if len(values) == 50:
            raise PermissionError("the licence has run out")
        values.append(np.sum(x**2))
        return values[-1]

    with pytest.raises(PermissionError) as raised:
        ps2o.minimize(licensed, BOX, seed=1)
    assert raised.value.result.fun in values and not raised.value.result.success
