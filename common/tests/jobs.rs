//! Job files: as people write them, as ps2o writes them, and wrong.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ps2o_common::job::{Draft, Job, KEYS, Node};
use ps2o_common::problem::{Piece, Source};

const CLEAN: &str = "seed = 1
[problem]
python = \"model.py:loss\"
dim = 3
bounds = [-5.0, 5.0]
goal = \"maximize\"
[swarms]
upper = \"ring\"
[stop]
generations = 10000
time = \"90s\"
";

fn parse(bytes: &[u8]) -> Result<Job, String> {
    Draft::parse(bytes, "job.toml").and_then(|draft| draft.resolve_standalone()).map_err(|error| error.to_string())
}

#[test]
fn a_file_as_people_save_it_is_the_same_job() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let mut files = vec![
        format!("\u{feff}{CLEAN}").into_bytes(),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        [b"# Gr\xf6\xdfe in \xb5m\n", CLEAN.as_bytes()].concat(),
    ];
    let edits = [
        ("\n", "\r\n"),
        ("\n", "\r"),
        ("ring", "Ring"),
        ("maximize", "maximise"),
        ("5.0", "5"),
        ("10000", "1e4"),
        ("10000", "\"10000\""),
        ("10000", "10_000.0"),
        ("[-5.0, 5.0]", "\"-5:5\""),
        ("\"90s\"", "90"),
        ("90s", "1m 30s"),
        ("[swarms]", "[Swarms]"),
    ];
    files.extend(edits.map(|(from, to)| CLEAN.replace(from, to).into_bytes()));
    for file in files {
        assert_eq!(parse(&file), Ok(parse(CLEAN.as_bytes()).unwrap()), "{}", String::from_utf8_lossy(&file));
    }
}

#[test]
fn bounds_in_a_flag_are_never_a_time_of_day() {
    let mut draft = Draft::parse(CLEAN.as_bytes(), "job.toml").unwrap();
    draft.set("problem.bounds", Node::parse_flag("10:20", "--bounds")).unwrap();
    assert!(draft.resolve_standalone().unwrap().to_toml().contains("bounds = [10.0, 20.0]"));
}

#[test]
fn a_mistake_is_one_line_with_its_place_and_remedy() {
    let cases = [
        (
            "generations",
            "generatoins",
            "line 10: unknown key \"stop.generatoins\"; the nearest is \"stop.generations\"",
        ),
        ("upper = \"ring\"", "lag = 2", "line 8: unknown key \"swarms.lag\"; the nearest is \"exchange.lag\""),
        ("[swarms]", "[swarm]", "the nearest is \"swarms.upper\""),
        ("ring", "rign", "did you mean \"ring\"?"),
        ("-5.0, 5.0", "5, -5", "line 5: problem.bounds: bounds [5.0, -5.0] have low above high"),
        ("-5.0", "nan", "NaN is not a finite number"),
        ("-5.0, 5.0", "-1e308, 1e308", "within ±1e300"),
        ("-5.0, 5.0", "-5,12, 5,12", "not a pair of bounds"),
        ("10000", "10.5", "use a whole number"),
        ("10000", "\"10,000\"", "use a whole number"),
        ("generations = 10000", "evaluations = 99", "allow 100 or more"),
        ("dim = 3", "dim = 1e9", "from 1 to 100000"),
        ("dim = 3", "dim = 3\nDim = 4", "already set"),
        ("dim = 3", "dim = 3\nstart = [[1, 2]]", "the point has 2 values; give 3"),
        ("dim = 3", "dim = 3\nstart = [[1, 2, 9]]", "x3 is 9.0, outside its bounds"),
        ("dim = 3", "dim = 3\nbuiltin = \"sphere\"", "keep one objective"),
        ("upper = \"ring\"", "count = 1e5\nparticles = 1e5", "over the limit of 100000000"),
        ("upper = \"ring\"", "c1 = 1\nc2 = 1\nc3 = 2", "sum to 4"),
        ("\"ring\"", "“ring”", "plain ones"),
        ("seed = 1", "format = 2\nnew_key = 1", "format 2 is not one"),
        ("python = \"model.py:loss\"", "command = \"python model.py\"", "[\"python\", \"model.py\"]"),
        ("python = \"model.py:loss\"", "once = [\"sim\", \"{x4}\"]", "unknown variable \"x4\""),
        ("python = \"model.py:loss\"", "once = [\"sim\"]", "no argument passes a variable"),
    ];
    for (from, to, expected) in cases {
        let message = parse(CLEAN.replace(from, to).as_bytes()).unwrap_err();
        assert!(message.contains(expected) && !message.contains('\n'), "{to}: {message}");
    }
    assert!(parse(b"problem.python = \"Gr\xf6\xdfe.py:f\"").unwrap_err().contains("save the file as UTF-8"));
    assert!(parse(&vec![b' '; 17 << 20]).unwrap_err().contains("over the limit"));
    assert!(parse(b"problem = {builtin = 'goldberg3', dim = 10}").unwrap_err().ends_with("use 12"));
}

#[test]
fn defaults_are_the_papers() {
    let job = |text: &str| parse(text.as_bytes()).unwrap();
    let (sphere, ackley, peaks) =
        (job("problem.builtin = 'f1'"), job("problem.builtin = 'ackley'"), job("problem.builtin = 'peaks'"));
    assert_eq!(
        (
            sphere.swarms.algorithms[0].swarm().unwrap().real.chi,
            sphere.swarms.algorithms[0].swarm().unwrap().real.c,
            sphere.swarms.algorithms[0].swarm().unwrap().real.vmax,
            ackley.swarms.algorithms[0].swarm().unwrap().real.vmax
        ),
        (0.729, [1.3667; 3], 0.05, 0.5)
    );
    assert_eq!(
        (
            peaks.swarms.algorithms[0].swarm().unwrap().binary.chi,
            peaks.swarms.algorithms[0].swarm().unwrap().binary.c,
            peaks.swarms.algorithms[0].swarm().unwrap().binary.vmax
        ),
        (1.0, [2.0; 3], 4.0)
    );
    assert_eq!((sphere.stop.generations, peaks.stop.generations), (Some(10_000), Some(1_000)));
    let own = "problem = {python = 'a.py:f', dim = 1, bounds = [0, 1]}\n";
    assert_eq!((job(own).stop.generations, job(&format!("{own}stop.stall = 9")).stop.generations), (Some(100), None));
    // Eq. 8 at a sum of 4.5 is 2/|2 − 4.5 − 1.5|.
    assert_eq!(
        job(&format!("{own}swarms = {{c1 = 1.5, c2 = 1.5, c3 = 1.5}}")).swarms.algorithms[0].swarm().unwrap().real.chi,
        0.5
    );
}

#[test]
fn a_written_job_reads_back_the_same() {
    let mixed = r#"seed = 18446744073709551615
        swarms = {algorithm = "upso", u = 0.25, c1 = 3, lower = "edges:0-1,1>2,4", binary.vmax = 6}
        stop = {target = 0.1, stall = 3, time = 0.25}
        [problem]
        once = ["./sim", "{{kept}} ${HOME} {a b}", "--rate={rate}"]
        goal = "max"
        success = 2
        start = {"a b" = "=1; \"x\"", rate = 1e-3, n = 2, on = true}
        variable = [{name = "a b", values = ["=1; \"x\"", 2, 0.5, true]}, {name = "rate", log = true, bounds = [1e-6, 1]},
                    {name = "n", type = "integer", bounds = [2, 2]}, {name = "on", type = "binary"}]"#;
    let others = [
        "problem = {builtin = 'sphere', bounds = [[0, 1], [2, 3]]}\nswarms.algorithm = 'fdr'",
        "problem.builtin = 'zebra3'\nswarms.c1 = 3",
    ];
    for text in [CLEAN, mixed].into_iter().chain(others) {
        let job = parse(text.as_bytes()).unwrap();
        assert_eq!(Job::from_toml(&job.to_toml()), Ok(job));
    }
    let Source::Once(words) = parse(mixed.as_bytes()).unwrap().problem.source else { panic!() };
    assert_eq!(words[1].pieces()[..2], [Piece::Literal("{kept} ${HOME} ".into()), Piece::Variable(0)]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn no_value_of_any_key_panics_and_what_is_accepted_reads_back(
        settings in prop::collection::vec((prop::sample::select(KEYS), prop::sample::select(vec![
            "0", "1", "2", "7", "-1", "0.5", "1e-320", "1e12", "1e308", "nan", "inf", "9223372036854775807", "18446744073709551616", "true",
            "", "[]", "[[]]", "[0, 1]", "[[0, 1]]", "[1, 2, 3]", "{}", "[{}]", "{a = 1}", "2026-01-01", "ring:4294967295", "torus", "hypercube",
            "edges:0-99999999999", "small-world:1,1", "async", "fdr", "binary", "choice", "log", "f17", "{x}", "a:b", "1ns", "999years", "é\0",
        ])), 1..4),
    ) {
        let mut draft = Draft::parse(CLEAN.as_bytes(), "job.toml").unwrap();
        for (key, value) in settings {
            draft.set(key, Node::parse_flag(value, "--set")).unwrap();
        }
        if let Ok(job) = draft.resolve_standalone() {
            prop_assert_eq!(Job::from_toml(&job.to_toml()).unwrap().to_toml(), job.to_toml());
        }
    }
}
