//! Bad input gets one line that names the value and the remedy.

use std::net::TcpListener;
use std::process::Command;

use crate::harness::Sandbox;

#[test]
fn each_mistake_is_one_line_and_leaves_no_folder() {
    let sandbox = Sandbox::new();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    sandbox.write("typo.toml", "[problem]\nbuiltin = 'sphere'\n\n[swarms]\nparticels = 3\n");
    sandbox.write(
        "study.toml",
        "runs = 2\njob.problem.builtin = 'sphere'\n[grid]\n'swarms.upper' = ['ring', 'hypercube']\n",
    );
    sandbox.write("used/notes.txt", "mine");
    let cases = [
        ("run --problem rosenbrok", "\"rosenbrok\"; did you mean \"rosenbrock\"?"),
        ("run --problem sphere --bounds 5:-5", "[5.0, -5.0] have low above high; swap them"),
        ("run --problem sphere --bounds nan:1", "\"nan\" is not a finite number"),
        ("run --problem sphere --target NaN", "\"NaN\" is not a finite number"),
        ("run --problem sphere --swarms 0", "0 is not allowed; use a whole number from 1"),
        ("run --problem sphere --dim -3", "-3 is not allowed"),
        ("run --problem sphere --workers 0", "use a whole number from 1"),
        ("run --problem sphere --variant x", "use one of: s, r, sr, rs"),
        ("run --problem sphere --swarms 1e5 --dim 1e5", "over the limit"),
        ("run --problem sphere --set stall", "write KEY=VALUE"),
        ("run --problem sphere --set stall=3", "the nearest is \"stop.stall\""),
        ("run --problem sphere --sead 3", "--seed"),
        ("run --problem sphere --out used", "used already exists; choose another --out"),
        ("run --problem sphere --http 0.0.0.0:0", "needs a token"),
        ("run --python model.py:f", "use --dim D and --bounds"),
        ("run", "no objective is given"),
        ("run missing.toml", "cannot read missing.toml"),
        ("run /dev/zero", "over the limit"),
        ("run typo.toml", "typo.toml line 5: unknown key \"swarms.particels\"; the nearest is \"swarms.particles\""),
        ("run study.toml", "run it with `ps2o study`"),
        ("PS2O_SIMD=mmx run --problem sphere", "PS2O_SIMD: unknown vector path \"mmx\""),
        (
            "study study.toml --out runs",
            "cell [hypercube]: study.toml line 4: swarms.upper: hypercube cannot have 10 nodes",
        ),
        ("resume used", "has no job.toml"),
        ("report used", "is not a run or a study"),
        ("status used", "no coordinator is running in used"),
        ("worker --coordinator nowhere", "write HOST:PORT"),
        ("topology torus --swarms 13", "use 12 or 14"),
        (&format!("coordinator --problem sphere --out runs --listen {address}"), "choose another address or port"),
    ];
    for (line, expected) in cases {
        let ended = sandbox.run(line).exits(2).saying(expected);
        assert_eq!((ended.stderr.lines().count(), ended.stdout.as_str()), (1, ""), "{line}: {}", ended.stderr);
        assert!(!sandbox.path("runs").exists(), "{line}");
    }
    assert_eq!(sandbox.read("used/notes.txt"), "mine");
    sandbox
        .feed("eval --problem sphere --dim 2", "[1, 2]\n[1]\n")
        .exits(2)
        .saying("stdin line 2: the point has 1 values; give 2");
}

#[test]
fn with_no_coordinator_a_worker_gives_up_and_status_fails() {
    let sandbox = Sandbox::new();
    // It accepts connections and never answers.
    let mute = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = mute.local_addr().unwrap();
    let ended = sandbox
        .run(&format!("worker --coordinator {address} --give-up 200ms"))
        .exits(1)
        .saying(&format!("no coordinator at {address}"));
    assert_eq!(ended.stderr.lines().count(), 1);
    let status = sandbox.start(&format!("status --coordinator {address}"));
    drop(mute.accept().and_then(|_| mute.accept()));
    status.wait().exits(1).saying("no coordinator answers");
}

#[test]
fn default_folders_are_never_overwritten() {
    let sandbox = Sandbox::new();
    for folder in ["runs/sphere-1", "runs/sphere-1-2"] {
        let printed = sandbox.run("run --problem sphere --seed 1 --generations 3 --in-process --json").ok();
        assert_eq!(printed.json(), sandbox.result(folder));
    }
}

#[test]
fn a_low_limit_on_open_files_is_raised_or_named() {
    let sandbox = Sandbox::new();
    let limited = |limit: &str| {
        let script = format!("ulimit {limit} 40 && exec \"$0\" run --problem sphere --swarms 24 --generations 2");
        sandbox
            .spawn(Command::new("sh").args(["-c", &script, env!("CARGO_BIN_EXE_ps2o")]).current_dir(sandbox.path("")))
            .wait()
    };
    limited("-Sn").ok();
    limited("-n").exits(2).saying("the limit is 40; raise it with `ulimit -n`");
}
