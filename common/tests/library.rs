//! The library's optimiser, and through it the kinds of variable.

use ps2o_common::{Error, Optimizer, Variable};

fn points(variables: Vec<Variable>, settings: &[(&str, u64)]) -> Vec<Vec<f64>> {
    let (mut seen, mut optimizer) = (Vec::new(), Optimizer::new(variables));
    for (key, value) in settings {
        optimizer = optimizer.set(key, value);
    }
    let objective = |x: &[f64]| {
        seen.push(x.to_vec());
        -x[0].abs()
    };
    optimizer.minimize(objective).unwrap();
    seen
}

#[test]
fn the_objective_sees_only_points_within_the_bounds() {
    let variables = vec![
        Variable::real("wide", -1e300, 1e300),
        Variable::real("fixed", 2.0, 2.0),
        Variable::integer("whole", 2, 2),
        Variable::log("fixed log", 0.1, 0.1),
        Variable::log("log", 1e-300, 3.0),
        Variable::binary("bit"),
        Variable::real("tiny", 0.0, 1e-310),
    ];
    for x in points(variables, &[("stop.generations", 200)]) {
        assert!(
            x[0].abs() <= 1e300
                && (1e-300..=3.0).contains(&x[4])
                && [0.0, 1.0].contains(&x[5])
                && (0.0..=1e-310).contains(&x[6]),
            "{x:?}"
        );
        assert_eq!(x[1..4], [2.0, 2.0, 0.1]);
    }
}

#[test]
fn whole_numbers_and_powers_of_ten_are_sampled_alike() {
    let variables = vec![Variable::integer("n", 1, 3), Variable::log("rate", 1e-3, 1.0), Variable::choice("kind", 3)];
    let seen = points(variables, &[("stop.generations", 0), ("swarms.particles", 3000)]);
    for third in [1.0, 2.0, 3.0] {
        let counts = [|x: &[f64]| x[0], |x: &[f64]| -x[1].log10().floor(), |x: &[f64]| x[2] + 1.0]
            .map(|of| seen.iter().filter(|x| of(x) == third).count());
        assert!(counts.iter().all(|count| count.abs_diff(10_000) < 400), "{counts:?}");
    }
}

#[test]
fn a_start_that_is_optimal_is_evaluated_exactly_and_kept() {
    let start = [0.1234, 3.7e-5, 7.0, 1.0];
    let variables = [
        Variable::real("a", -1.0, 1.0),
        Variable::log("b", 1e-9, 1.0),
        Variable::integer("c", 0, 9),
        Variable::binary("d"),
    ];
    let solution = Optimizer::new(variables).start(start).minimize(|x| if x == start { -1.0 } else { 0.0 }).unwrap();
    assert_eq!((solution.x, solution.value), (start.to_vec(), -1.0));
}

#[test]
fn a_budget_is_never_exceeded() {
    for budget in [100, 199, 200, 1234] {
        let calls = points(vec![Variable::real("x", 0.0, 1.0)], &[("stop.evaluations", budget)]).len() as u64;
        assert_eq!(calls, budget / 100 * 100);
    }
}

#[test]
fn stall_counts_generations_since_the_last_improvement() {
    let mut calls = 0;
    // Better in generations 0, 2 and 5, and flat in between and after.
    let objective = |_: &[f64]| {
        calls += 1;
        [9.0, 9.0, 8.0, 8.0, 8.0].get((calls - 1) / 100).copied().unwrap_or(7.0)
    };
    let solution = Optimizer::new([Variable::binary("x")]).set("stop.stall", 3).minimize(objective).unwrap();
    assert_eq!((solution.stop_reason, solution.generations, solution.value), ("stall", 8, 7.0));
}

#[test]
fn a_small_island_of_finite_values_is_found_and_nan_everywhere_is_an_error() {
    let square = || Optimizer::new([Variable::real("x", 0.0, 1.0), Variable::real("y", 0.0, 1.0)]).generations(300);
    let solution = square().minimize(|x| if (x[0] - 0.3).hypot(x[1] - 0.8) < 0.015 { x[0] } else { f64::NAN }).unwrap();
    assert!((solution.value - 0.285).abs() < 1e-4, "{solution:?}");
    assert_eq!(square().minimize(|_| f64::NEG_INFINITY), Err(Error::NoFiniteValue));
}

#[test]
fn an_infeasible_point_never_meets_the_target() {
    let optimizer = Optimizer::new([Variable::real("x", 0.0, 1.0)]).generations(50).set("stop.target", 5);
    let solution = optimizer.minimize(|x| (x[0], [3.0 - x[0]])).unwrap();
    assert_eq!((solution.feasible, solution.violation, solution.stop_reason), (false, 2.0, "generations"));
}

/// Checkpoints and published results depend on these bits. A change here needs a new protocol and checkpoint format.
#[test]
fn a_seed_keeps_its_answer_between_releases() {
    let variables = [
        Variable::real("a", -3.0, 3.0),
        Variable::log("b", 1e-3, 9.0),
        Variable::integer("c", 0, 9),
        Variable::binary("d"),
    ];
    let solution = Optimizer::new(variables)
        .seed(5)
        .generations(20)
        .minimize(|x| x.iter().map(|x| (x - 0.7) * (x - 0.7)).sum::<f64>());
    assert_eq!(solution.unwrap().x, [0.7065978567182718, 0.6979855663070944, 1.0, 1.0]);
}
