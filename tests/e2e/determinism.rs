//! One seed, one answer.

use ps2o_common::math::SimdPath;

use crate::harness::Sandbox;

const PLACEMENTS: [&str; 4] = ["--in-process --threads 2", "--workers 1", "--workers 3", "--workers 10"];

fn everywhere(stop: &str, reason: &str) {
    let sandbox = Sandbox::new();
    let paths: Vec<_> =
        SimdPath::available().iter().map(|path| format!("PS2O_SIMD={} --workers 2", path.name())).collect();
    let placements: Vec<_> = PLACEMENTS.into_iter().chain(paths.iter().map(String::as_str)).collect();
    for variant in ["s", "r", "sr", "rs"] {
        for problem in ["rastrigin --dim 11", "goldberg3 --dim 60 --instance 2"] {
            let stop = stop.replace("TARGET", if problem.starts_with('r') { "15" } else { "1.7" });
            let result = sandbox
                .same_answer_on(&format!("--seed 7 --problem {problem} --variant {variant} {stop}"), &placements);
            assert_eq!(result["stop_reason"], reason, "{problem} {variant}");
            assert!(result["generations"].as_u64().unwrap() > 5);
        }
    }
}

#[test]
fn a_generation_stop_is_the_same_on_every_placement_and_vector_path() {
    everywhere("--generations 157", "generations");
}

#[test]
fn a_target_stop_is_the_same_on_every_placement_and_vector_path() {
    everywhere("--target TARGET", "target");
}

#[test]
fn a_stall_stop_is_the_same_on_every_placement_and_vector_path() {
    everywhere("--set stop.stall=25", "stall");
}

#[test]
fn every_graph_is_the_same_in_process_and_across_workers() {
    let sandbox = Sandbox::new();
    sandbox.write("own.csv", (0..16).map(|node| format!("{node},{}\n", (node * 5 + 3) % 16)).collect::<String>());
    for graph in
        "ring:2 one-way-ring star hub torus torus:3 hypercube random-regular small-world scale-free none own.csv"
            .split(' ')
    {
        let job = format!(
            "--seed 1 --problem griewank --dim 5 --swarms 16 --particles 16 --upper {graph} --lower {graph} --generations 60"
        );
        sandbox.same_answer_on(&job, &["--workers 5", "--in-process --threads 3"]);
    }
}

#[test]
fn every_lag_and_the_other_algorithms_are_reproducible() {
    let sandbox = Sandbox::new();
    let job = "--seed 1 --problem rosenbrock --swarms 6 --particles 8 --generations 120";
    let mut values = Vec::new();
    let others = ["pso", "fips", "upso", "fdr"].map(|name| format!("--set swarms.algorithm={name}"));
    for flags in ["", "--set exchange.every=7", "--set exchange.lag=3", "--variant s --set exchange={every=2,lag=5}"]
        .into_iter()
        .chain(others.iter().map(String::as_str))
    {
        let result = sandbox.same_answer_on(
            &format!("{job} {flags}"),
            &["--workers 4", "--in-process --threads 2", "PS2O_SIMD=scalar --in-process"],
        );
        assert!(!values.contains(&result["best"]["value"]), "{flags} changes nothing");
        values.push(result["best"]["value"].clone());
    }
}

/// Enough swarms that those on a border go first, and enough workers that a star's tree has two levels.
#[test]
fn large_placements_are_the_same_too() {
    let sandbox = Sandbox::new();
    sandbox.same_answer_on(
        "--seed 2 --problem sphere --swarms 300 --generations 40 --set exchange.lag=1",
        &["--workers 2", "--in-process --threads 2"],
    );
    sandbox.same_answer_on(
        "--seed 2 --problem sphere --swarms 40 --variant rs --generations 40",
        &["--workers 40", "--in-process --threads 20"],
    );
    // A swarm of over 4 MiB, whose generation gets a thread of its own.
    sandbox.same_answer_on(
        "--seed 2 --problem sphere --swarms 2 --particles 500 --dim 1000 --generations 2",
        &["--workers 2"],
    );
}

#[test]
fn the_smallest_jobs_finish() {
    let sandbox = Sandbox::new();
    for (swarms, variant) in [1, 2, 3].into_iter().flat_map(|swarms| [(swarms, "r"), (swarms, "s")]) {
        let job = format!(
            "--seed 1 --problem rosenbrock --swarms {swarms} --variant {variant} --particles 1 --dim 1 --generations 20"
        );
        assert_eq!(sandbox.same_answer_on(&job, &["", "--workers 5"])["evaluations"], 21 * swarms);
    }
    assert_eq!(
        sandbox.same_answer_on("--seed 1 --problem sphere --generations 0", &["--workers 3"])["evaluations"],
        100
    );
}

#[test]
fn processes_started_by_hand_in_any_order_with_workers_to_spare() {
    let sandbox = Sandbox::new();
    let job = "--seed 1 --problem sphere --swarms 2 --generations 50";
    // A first coordinator only finds a free port, on a loopback address that no other test uses.
    let host = if cfg!(target_os = "linux") { "127.0.0.41" } else { "127.0.0.1" };
    let address = sandbox.start(&format!("coordinator {job} --listen {host}:0 --out probe")).address();
    let early = sandbox.workers(&address, 2);
    early[0].says("waiting up to 1m for the coordinator");
    let coordinator = sandbox.start(&format!("coordinator {job} --listen {address} --workers 4 --out run --linger 1h"));
    let late = sandbox.workers(&address, 2);
    early.into_iter().chain(late).for_each(|worker| drop(worker.wait().ok()));
    sandbox.run(&format!("worker --coordinator {address}")).ok().saying("the run is over");
    coordinator.signal(crate::harness::Signal::TERM);
    coordinator.wait().ok();
    assert_eq!(sandbox.answer("run"), sandbox.answer(&sandbox.solve(&format!("{job} --in-process"))));
}

#[test]
fn the_folders_job_repeats_a_run_whose_seed_was_drawn() {
    let sandbox = Sandbox::new();
    sandbox.write("edges.txt", "0 1\n1 2\n");
    let [first, second] = [(); 2].map(|()| sandbox.solve("--problem ackley --upper edges.txt --generations 30"));
    assert_ne!(sandbox.result(&first)["seed"], sandbox.result(&second)["seed"]);
    std::fs::remove_file(sandbox.path("edges.txt")).unwrap();
    assert_eq!(sandbox.answer(&sandbox.solve(&format!("{first}/job.toml"))), sandbox.answer(&first));
}

#[test]
fn eval_of_the_best_point_gives_the_best_value_exactly() {
    let sandbox = Sandbox::new();
    for number in 1..=17 {
        let problem = format!("--problem f{number} --instance {}", number % 2);
        let best = sandbox.result(&sandbox.solve(&format!("{problem} --seed 1 --generations 30 --in-process")))["best"]
            .clone();
        let printed = sandbox.feed(&format!("eval {problem}"), &format!("{}\r\n\n", best["x"])).ok().stdout;
        assert_eq!(printed.trim().parse().ok(), best["value"].as_f64(), "{problem}");
    }
}

#[test]
fn a_stars_network_messages_grow_linearly_with_the_workers() {
    let sandbox = Sandbox::new();
    for workers in [4, 20] {
        let result = sandbox.result(
            &sandbox.solve(&format!("--problem sphere --swarms 20 --variant s --generations 100 --workers {workers}")),
        );
        let each_round = 2 * (workers - 1);
        assert!(
            (99 * each_round..=101 * each_round).contains(&result["network"]["messages"].as_u64().unwrap()),
            "{}",
            result["network"]
        );
    }
}
