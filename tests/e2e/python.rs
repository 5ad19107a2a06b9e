//! `python` objectives, and through them goals, constraints and starting points.

use serde_json::json;

use crate::harness::{Sandbox, has_python};

const SMALL: &str = "--seed 1 --dim 2 --bounds -5:5 --swarms 2 --particles 5 --python model.py:f";

fn with_model(source: &str) -> Option<Sandbox> {
    let sandbox = has_python().then(Sandbox::new)?;
    sandbox.write("model.py", source);
    Some(sandbox)
}

#[test]
fn mixed_variables_arrive_as_their_kinds_whatever_the_function_prints() {
    let Some(sandbox) = with_model("") else { return };
    sandbox.write("my job/helper.py", "BEST = 'steel'");
    sandbox.write(
        "my job/model.py",
        "import os, sys, helper\nfrom fractions import Fraction\nprint(7)\n\
         def f(x):\n    assert [type(v) for v in x] == [float, float, int, int, str] and x[1] == 2 and open('helper.py'), x\n    \
         print('{\"id\": 0, \"value\": -9}'); os.system('echo 1'); sys.stdin.read()\n    \
         return Fraction(abs(x[2] - 2) + x[3] + (x[4] != helper.BEST))",
    );
    sandbox.write(
        "my job/job.toml",
        "seed = 1\nswarms = {count = 2, particles = 6}\nstop.target = 0\n[problem]\npython = 'model.py:f'\nvariable = [\n\
         {name = 'rate', bounds = [1e-6, 1], log = true}, {name = 'fixed', bounds = [2, 2]}, {name = 'n', type = 'integer', bounds = [1, 3]},\n\
         {name = 'on', type = 'binary'}, {name = 'material', values = ['oak', 'steel', 'lead']}]",
    );
    let ended = sandbox.spawn(sandbox.command("run --out run").arg("my job/job.toml")).wait().ok();
    let result = sandbox.result("run");
    assert_eq!((&result["best"]["value"], &result["failed_evaluations"]), (&json!(0.0), &json!(0)));
    assert_eq!(result["best"]["x"].as_array().unwrap()[1..], [json!(2.0), json!(2), json!(0), json!("steel")]);
    assert!(ended.stdout.contains("material  \"steel\""), "{}", ended.stdout);
    assert!(sandbox.read("run/objective.log").contains("\"value\": -9"));
}

#[test]
fn maximising_is_in_the_users_sign_everywhere() {
    let Some(sandbox) = with_model("def f(x): return 10 - x[0] ** 2 - x[1] ** 2") else { return };
    let job = format!("{SMALL} --set problem.goal=maximise --target 9.999");
    let result = sandbox.same_answer_on(&job, &["--workers 2"]);
    assert!(result["stop_reason"] == "target" && (9.999..=10.0).contains(&result["best"]["value"].as_f64().unwrap()));
    let history = sandbox.read(&format!("{}/history.csv", sandbox.solve(&job)));
    let bests: Vec<f64> =
        history.lines().skip(1).map(|line| line.split(',').nth(2).unwrap().parse().unwrap()).collect();
    assert!(
        bests.is_sorted()
            && bests.last().copied() == result["best"]["value"].as_f64()
            && bests[bests.len() - 2] < 9.999
    );

    let _run = sandbox.start(&format!("run {SMALL} --set problem.goal=max --generations 1e9 --out live"));
    sandbox.status_when("live", "a value near 10", |status| status["best_value"].as_f64() > Some(9.9));
}

#[test]
fn constraints_order_points_alike_on_every_placement() {
    let Some(sandbox) = with_model("def f(x): return x[0] + x[1], [x[0] ** 2 + x[1] ** 2 - 2]") else { return };
    let best = &sandbox.same_answer_on(&format!("{SMALL} --generations 150"), &["--workers 2"])["best"];
    assert!(best["feasible"] == true && (best["value"].as_f64().unwrap() + 2.0).abs() < 0.01, "{best}");

    sandbox.write("model.py", "def f(x): return x[0], [8 - x[0]]");
    assert!(
        sandbox
            .run(&format!("run {SMALL} --out none"))
            .ok()
            .stdout
            .contains("NO FEASIBLE POINT was found; the nearest has violation 3")
    );
    let best = &sandbox.result("none")["best"];
    assert_eq!((&best["feasible"], &best["violation"]), (&json!(false), &json!(3.0)));
}

#[test]
fn a_start_that_is_optimal_is_the_answer() {
    let Some(sandbox) = with_model("def f(x): return float(x != [0.1, -4.7])") else { return };
    let result = sandbox
        .same_answer_on(&format!("{SMALL} --generations 5 --set problem.start=[[1,1],[0.1,-4.7]]"), &["--workers 2"]);
    assert_eq!((&result["best"]["x"], &result["best"]["generation"]), (&json!([0.1, -4.7]), &json!(0)));
}

#[test]
fn nan_for_all_of_generation_0_is_survived_and_nan_for_ever_is_a_failure() {
    let source = "calls = 0\ndef f(x):\n    global calls\n    calls += 1\n    return [float('nan'), None, float('inf')][calls % 3] if calls <= 20 else x[0]";
    let Some(sandbox) = with_model(source) else { return };
    let folder = sandbox.solve(&format!("{SMALL} --in-process --threads 1"));
    assert_eq!(
        (&sandbox.result(&folder)["failed_evaluations"], &sandbox.result(&folder)["best"]["value"]),
        (&json!(20), &json!(-5.0))
    );
    assert_eq!(sandbox.read(&format!("{folder}/history.csv")).lines().nth(1), Some("0,10,,,"));
    sandbox.run(&format!("report {folder}")).ok();

    sandbox.write("model.py", "def f(x): return float('nan')");
    assert!(sandbox.run(&format!("run {SMALL} --json --out nan")).exits(1).saying("no finite value").json()["best"]["value"].is_null());
    sandbox.run("report nan").ok();
}

#[test]
fn after_a_raise_the_next_point_gets_a_fresh_process() {
    let source = "import subprocess\nspoilt = False\ndef f(x):\n    global spoilt\n    if spoilt: return -99\n    if x[0] > 3:\n        \
                  spoilt = True\n        subprocess.Popen(['sleep', '600'])\n        raise ValueError('too wide')\n    return x[0] ** 2";
    let Some(sandbox) = with_model(source) else { return };
    let result = sandbox.same_answer_on(&format!("{SMALL} --generations 4"), &["--workers 2"]);
    assert!(result["best"]["value"].as_f64() >= Some(0.0) && result["failed_evaluations"].as_u64() > Some(0));
    assert!(result["first_error"]["message"].as_str().unwrap().ends_with("ValueError: too wide"));
    sandbox.assert_no_process_is_left();
}

#[test]
fn mistakes_in_the_module_end_the_run_with_pythons_own_words() {
    let cases = [
        ("import nunpy", "No module named 'nunpy'"),
        ("def f(x) return 1", "SyntaxError"),
        ("def g(x): return 1", "has no attribute 'f'"),
        ("def f(x): return y", "NameError: name 'y' is not defined"),
        ("def f(x): return 'low'", "the function returned 'low'"),
        ("def f(x): return 1, [x[0] > 0]", "a constraint is True or False"),
        ("def f(x): return 1, 2", "put the constraints in a list"),
    ];
    for (source, expected) in cases {
        let Some(sandbox) = with_model(source) else { return };
        sandbox.run(&format!("run {SMALL} --generations 1e9")).exits(1).saying(expected);
    }
}

#[test]
fn a_run_that_a_broken_module_ended_resumes_once_it_is_mended() {
    let Some(sandbox) = with_model("def f(x): return y") else { return };
    for (folder, placement) in [("a", "--in-process"), ("b", "--workers 2")] {
        sandbox.write("model.py", "def f(x): return y");
        sandbox.run(&format!("run {SMALL} {placement} --out {folder}")).exits(1);
        sandbox.write("model.py", "def f(x): return x[0] + 0");
        assert_eq!(sandbox.run(&format!("resume {folder} {placement} --json")).ok().json()["best"]["value"], -5.0);
    }
}

#[test]
fn arguments_arrive_in_order_or_by_name_and_a_list_used_as_an_array_names_the_key() {
    let Some(sandbox) = with_model("def f(x, a, Base=0): return a['k'][0] + Base\ndef g(x): return sum(x ** 2)") else {
        return;
    };
    for (args, expected) in [("[{k=[2]},3]", 5.0), ("{a={k=[2]},Base=4}", 6.0)] {
        let ended = sandbox.run(&format!("run {SMALL} --generations 0 --json --set problem.args={args}"));
        assert_eq!(ended.ok().json()["best"]["value"], expected);
    }
    sandbox.run(&format!("run {}", SMALL.replace(":f", ":g"))).exits(1).saying("numpy = true");
}
