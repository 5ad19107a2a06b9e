//! An objective's files on workers that lack them, or have others.

use std::fs::{self, File};

use crate::harness::{Sandbox, has_python};
use crate::simulators::simulator;

fn leftovers(sandbox: &Sandbox) -> Vec<String> {
    let names = fs::read_dir(sandbox.path("")).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    names.filter(|name| name.starts_with("ps2o-") || name == "job").collect()
}

#[test]
fn a_worker_without_the_files_gets_them_once_and_one_with_others_is_overruled() {
    let sandbox = simulator("");
    let plain = sandbox.solve("job/job.toml --in-process");
    sandbox.copy_in(&sandbox.path("job"), "stale");
    sandbox.write("stale/mesh/part.bin", "mash");
    let coordinator = sandbox.start("coordinator job/job.toml --listen 127.0.0.1:0 --workers 2 --out run");
    let worker = format!("worker --coordinator {} --allow-command", coordinator.address());
    fs::remove_dir_all(sandbox.path("job")).unwrap();
    let [bare, stale] = ["", "--directory stale"].map(|place| sandbox.start(&format!("{worker} {place}")));
    coordinator.wait().ok().saying("stale/mesh on").saying("differs from the coordinator's");
    assert_eq!(bare.wait().ok().stderr.matches("from the coordinator").count(), 3);
    assert_eq!(stale.wait().ok().stderr.matches("from the coordinator").count(), 1);
    assert_eq!(sandbox.answer("run"), sandbox.answer(&plain));
    sandbox.assert_no_process_is_left();
    assert_eq!((sandbox.read("stale/mesh/part.bin").as_str(), leftovers(&sandbox)), ("mash", vec![]));
}

#[test]
fn a_python_file_travels_and_a_module_that_was_not_listed_is_named() {
    let Some(sandbox) = has_python().then(Sandbox::new) else { return };
    sandbox.write("model.py", "import helper\ndef f(x): return helper.K * x[0] ** 2");
    sandbox.write("helper.py", "K = 2");
    sandbox.write("bare/other", "");
    let job = "--python model.py:f --dim 1 --bounds 1:2 --swarms 1 --generations 9 --seed 1";
    let on_a_bare_worker = |flags: &str| {
        let coordinator = sandbox.start(&format!("coordinator {job} --listen 127.0.0.1:0 --out run --json {flags}"));
        let worker = format!("worker --coordinator {} --allow-command --directory bare", coordinator.address());
        let _worker = sandbox.start(&worker);
        coordinator.wait()
    };
    on_a_bare_worker("").exits(1).saying("No module named 'helper'").saying("problem.files");
    assert_eq!(on_a_bare_worker("--set problem.files=helper.py").ok().json()["best"]["value"], 2.0);
}

#[test]
fn files_over_the_limit_are_named_and_none_goes_to_a_worker_that_may_not_run_programs() {
    let sandbox = simulator("");
    File::create(sandbox.path("job/mesh/huge.bin")).unwrap().set_len(257 << 20).unwrap();
    sandbox.write("bare/other", "");
    let coordinator = sandbox.start("coordinator job/job.toml --listen 127.0.0.1:0 --workers 1 --out run");
    let worker = format!("worker --coordinator {} --directory bare", coordinator.address());
    assert!(!sandbox.run(&worker).exits(2).saying("--allow-command").stderr.contains("from the coordinator"));
    let _worker = sandbox.start(&format!("{worker} --allow-command"));
    coordinator.wait().exits(1).saying("over the 256 MiB that can travel");
}

#[test]
fn a_study_sends_its_files_too() {
    let sandbox = Sandbox::new();
    sandbox.write("in/f.sh", "echo $1");
    sandbox.write("bare/other", "");
    let job = "problem = {once = ['sh', 'f.sh', '{x1}'], dim = 1, bounds = [3, 3]}, stop.generations = 0";
    sandbox.write("in/study.toml", format!("runs = 2\njob = {{{job}, swarms = {{count = 1, particles = 2}}}}"));
    let study = sandbox.start("study in/study.toml --out study --listen 127.0.0.1:0");
    let worker = sandbox.start(&format!("worker --coordinator {} --allow-command --directory bare", study.address()));
    study.wait().ok();
    assert_eq!(worker.wait().ok().stderr.matches("got f.sh").count(), 1);
    assert_eq!(sandbox.read("study/runs.csv").matches(",3.0,").count(), 2);
}
