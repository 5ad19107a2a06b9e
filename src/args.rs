//! The command line. Flags that set job keys are kept as text, so that they are read exactly as a job file's values.

#![allow(rustdoc::broken_intra_doc_links, reason = "these comments are the --help text, where brackets are not links")]

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueEnum};
use ps2o_common::job::Node;
use ps2o_common::limits;
use ps2o_proto::Address;

/// A distributed island-model optimiser, with one answer per seed.
#[derive(Parser)]
#[command(version, after_help = "Exit status: 0 done, 1 failed, 2 bad input, 130 or 143 interrupted and resumable.")]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
    /// How log lines are written to stderr; RUST_LOG sets their level
    #[arg(
        long,
        global = true,
        env = "PS2O_LOG_FORMAT",
        value_name = "FORMAT",
        default_value = "text",
        help_heading = "Logging"
    )]
    pub(crate) log_format: LogFormat,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Run a job on this machine
    Run(RunArgs),
    /// Go on with a run from its newest checkpoint, or extend a finished one
    Resume(ResumeArgs),
    /// Coordinate a job for workers that are started elsewhere
    Coordinator(CoordinatorArgs),
    /// Host swarms for a coordinator or a study
    Worker(WorkerArgs),
    /// Show a running job's progress and workers
    Status(RemoteArgs),
    /// End a running job with its best so far and a checkpoint
    Stop(RemoteArgs),
    /// Evaluate points: a JSON array per line in, its value per line out
    Eval(EvalArgs),
    /// List the built-in problems
    Problems {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Measure or draw a graph
    Topology(TopologyArgs),
    /// Run a grid of jobs with many seeds, and compare them
    Study(StudyArgs),
    /// Write an HTML report and SVG figures into the folder of a run or study
    Report {
        /// The folder
        dir: PathBuf,
    },
    /// Make a cluster's certificates for mutual TLS
    Certs {
        /// A new folder for them
        dir: PathBuf,
    },
    /// Print Kubernetes manifests for a job or study
    Kube(KubeArgs),
    /// Copy the folder of a job or study out of Kubernetes, with kubectl
    Fetch(FetchArgs),
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// For `fetch`: write a folder to stdout as a tar archive, or with no folder, wait to be ended
    #[command(hide = true)]
    Archive { dir: Option<PathBuf> },
    #[command(hide = true, name = ps2o_worker::objective::reaper::ARGUMENT)]
    Reap,
}

#[derive(Args)]
#[command(next_help_heading = "Problem")]
pub(crate) struct ProblemArgs {
    /// A job file; flags override its keys
    #[arg(value_name = "JOB.toml", help_heading = None)]
    pub(crate) file: Option<PathBuf>,
    /// A built-in problem; see `ps2o problems`
    #[arg(long, value_name = "NAME", conflicts_with_all = ["python", "program"])]
    pub(crate) problem: Option<String>,
    /// A Python function that takes the list x
    #[arg(long, value_name = "FILE:FUNC", conflicts_with = "program")]
    pub(crate) python: Option<String>,
    /// A program that stays running and answers JSON lines
    #[arg(last = true, value_name = "PROGRAM ARGS")]
    pub(crate) program: Vec<String>,
    /// The number of variables
    #[arg(long, value_name = "D", allow_hyphen_values = true)]
    pub(crate) dim: Option<String>,
    /// The bounds of every variable
    #[arg(long, value_name = "LOW:HIGH", allow_hyphen_values = true)]
    pub(crate) bounds: Option<String>,
    /// 0 is the paper's problem; any other moves its optimum to a seeded place
    #[arg(long, value_name = "I", allow_hyphen_values = true)]
    pub(crate) instance: Option<String>,
    /// Any key of the job file, such as exchange.lag=2; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    pub(crate) set: Vec<String>,
}

#[derive(Args)]
#[command(next_help_heading = "Search")]
pub(crate) struct SearchArgs {
    /// auto for the best answer; cmaes, de, local, linkage, ps2o, pso, fips, upso, fdr; or a list [default: ps2o]
    #[arg(long, value_name = "NAME")]
    pub(crate) algorithm: Option<String>,
    /// Spend no more evaluations than these
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub(crate) evaluations: Option<String>,
    /// The paper's variant, which sets both graphs: s, r, sr or rs [default: r]
    #[arg(long)]
    pub(crate) variant: Option<String>,
    /// The number of swarms, or islands [default: 10 for ps2o, otherwise 1]
    #[arg(long, value_name = "M", allow_hyphen_values = true)]
    pub(crate) swarms: Option<String>,
    /// Each swarm's points in a generation [default: 10 for ps2o; auto goes by the budget]
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub(crate) particles: Option<String>,
    /// The graph between swarms, such as ring, star, torus or an edge-list file
    #[arg(long, value_name = "GRAPH")]
    pub(crate) upper: Option<String>,
    /// The graph inside each swarm
    #[arg(long, value_name = "GRAPH")]
    pub(crate) lower: Option<String>,
    /// Stop after this generation
    #[arg(long, value_name = "G", allow_hyphen_values = true)]
    pub(crate) generations: Option<String>,
    /// Stop at this value or better
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    pub(crate) target: Option<String>,
    /// [default: drawn and recorded]
    #[arg(long, value_name = "S", allow_hyphen_values = true)]
    pub(crate) seed: Option<String>,
}

#[derive(Args)]
#[command(next_help_heading = "Placement")]
pub(crate) struct PlacementArgs {
    /// Worker processes; those beyond the swarms evaluate for the others [default: one for each swarm, up to 64]
    #[arg(long, value_name = "K", value_parser = workers, conflicts_with = "in_process", allow_negative_numbers = true)]
    pub(crate) workers: Option<NonZeroUsize>,
    /// Run in this process, without workers
    #[arg(long)]
    pub(crate) in_process: bool,
    /// Threads, or processes of a user's objective [default: as many cores as pay]
    #[arg(long, value_name = "T", value_parser = cores, requires = "in_process", allow_negative_numbers = true)]
    pub(crate) threads: Option<NonZeroUsize>,
    /// Where the coordinator listens, for `ps2o status` and further workers
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:0", conflicts_with = "in_process")]
    pub(crate) listen: Address,
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub(crate) struct OutputArgs {
    /// Print the result as JSON
    #[arg(long)]
    pub(crate) json: bool,
    /// Serve a live page at / and Prometheus metrics at /metrics
    #[arg(long, value_name = "ADDR")]
    pub(crate) http: Option<Address>,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Access")]
pub(crate) struct AccessArgs {
    /// A file that holds the cluster's token, in place of PS2O_TOKEN
    #[arg(long, value_name = "FILE", env = "PS2O_TOKEN_FILE")]
    pub(crate) token_file: Option<PathBuf>,
    /// Use mutual TLS, with a folder made by `ps2o certs`
    #[arg(long, value_name = "DIR", env = "PS2O_TLS")]
    pub(crate) tls: Option<PathBuf>,
}

#[derive(Args)]
#[command(next_help_heading = "Cluster")]
pub(crate) struct ServiceArgs {
    /// Also answer gRPC health checks here, without TLS
    #[arg(long, value_name = "ADDR")]
    pub(crate) health: Option<Address>,
    /// Stay this long after the end, to send late workers home
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "0s")]
    pub(crate) linger: Duration,
}

#[derive(Args)]
pub(crate) struct RunArgs {
    /// A new run folder [default: runs/PROBLEM-SEED]
    #[arg(long, value_name = "DIR", help_heading = "Output")]
    pub(crate) out: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) problem: ProblemArgs,
    #[command(flatten)]
    pub(crate) search: SearchArgs,
    #[command(flatten)]
    pub(crate) placement: PlacementArgs,
    #[command(flatten)]
    pub(crate) output: OutputArgs,
    #[command(flatten)]
    pub(crate) access: AccessArgs,
}

#[derive(Args)]
pub(crate) struct ResumeArgs {
    /// The run folder
    pub(crate) dir: PathBuf,
    /// A new last generation
    #[arg(long, value_name = "G", allow_hyphen_values = true)]
    pub(crate) generations: Option<String>,
    /// A new budget, which counts the evaluations so far
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub(crate) evaluations: Option<String>,
    /// Change a [stop] or [cluster] key, or the problem's timeout, parallel, directory, record or cache
    #[arg(long, value_name = "KEY=VALUE")]
    pub(crate) set: Vec<String>,
    #[command(flatten)]
    pub(crate) placement: PlacementArgs,
    #[command(flatten)]
    pub(crate) output: OutputArgs,
    #[command(flatten)]
    pub(crate) access: AccessArgs,
}

#[derive(Args)]
pub(crate) struct CoordinatorArgs {
    /// Where workers call, as HOST:PORT
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7400")]
    pub(crate) listen: Address,
    /// How many workers to wait for; more may join later [default: one for each swarm]
    #[arg(long, value_name = "K", value_parser = workers, allow_negative_numbers = true)]
    pub(crate) workers: Option<NonZeroUsize>,
    /// The run folder; if it already holds this job, the run is resumed
    #[arg(long, value_name = "DIR")]
    pub(crate) out: PathBuf,
    #[command(flatten)]
    pub(crate) problem: ProblemArgs,
    #[command(flatten)]
    pub(crate) search: SearchArgs,
    #[command(flatten)]
    pub(crate) output: OutputArgs,
    #[command(flatten)]
    pub(crate) access: AccessArgs,
    #[command(flatten)]
    pub(crate) service: ServiceArgs,
}

#[derive(Args)]
pub(crate) struct WorkerArgs {
    /// The coordinator's HOST:PORT
    #[arg(long, value_name = "ADDR")]
    pub(crate) coordinator: Address,
    /// Where peers call [default: any free port, on loopback if the coordinator is there]
    #[arg(long, value_name = "ADDR")]
    pub(crate) listen: Option<Address>,
    /// The HOST or HOST:PORT that peers should call [default: the address that leads to the coordinator]
    #[arg(long, value_name = "ADDR", value_parser = Address::with_optional_port)]
    pub(crate) advertise: Option<Address>,
    /// Run whatever program the coordinator's job names
    #[arg(long)]
    pub(crate) allow_command: bool,
    /// Evaluations of a user's objective at once, unless the job sets problem.parallel
    #[arg(long, value_name = "N", value_parser = cores, default_value = "1")]
    pub(crate) cores: NonZeroUsize,
    /// Where the objective's files are on this host [default: the job file's directory]
    #[arg(long, value_name = "DIR")]
    pub(crate) directory: Option<PathBuf>,
    /// Exit with status 1 after this long without a coordinator
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "60s")]
    pub(crate) give_up: Duration,
    /// Also answer gRPC health checks here, without TLS
    #[arg(long, value_name = "ADDR")]
    pub(crate) health: Option<Address>,
    /// Exit when standard input closes, as the children of `ps2o run` do
    #[arg(long, hide = true)]
    pub(crate) supervised: bool,
    #[command(flatten)]
    pub(crate) access: AccessArgs,
}

#[derive(Args)]
pub(crate) struct RemoteArgs {
    /// The folder of a job that is running on this machine
    #[arg(required_unless_present = "coordinator", conflicts_with = "coordinator")]
    pub(crate) dir: Option<PathBuf>,
    /// The coordinator's HOST:PORT
    #[arg(long, value_name = "ADDR")]
    pub(crate) coordinator: Option<Address>,
    /// Print JSON
    #[arg(long)]
    pub(crate) json: bool,
    #[command(flatten)]
    pub(crate) access: AccessArgs,
}

#[derive(Args)]
pub(crate) struct EvalArgs {
    /// Print each value with its feasibility, as JSON
    #[arg(long)]
    pub(crate) json: bool,
    #[command(flatten)]
    pub(crate) problem: ProblemArgs,
}

#[derive(Args)]
pub(crate) struct TopologyArgs {
    /// ring[:K], one-way-ring[:K], star, hub, torus[:DIM], hypercube, random-regular[:DEGREE,SEED],
    /// small-world[:K,P,SEED], scale-free[:M,SEED], none, or an edge-list file
    pub(crate) graph: String,
    /// The number of nodes [default: 10, or an edge list's own]
    #[arg(long, value_name = "M", value_parser = workers, allow_negative_numbers = true)]
    pub(crate) swarms: Option<NonZeroUsize>,
    /// Print JSON, with the list of edges
    #[arg(long)]
    pub(crate) json: bool,
    /// Write the graph for Graphviz
    #[arg(long, value_name = "FILE")]
    pub(crate) dot: Option<PathBuf>,
    /// Write a picture
    #[arg(long, value_name = "FILE")]
    pub(crate) svg: Option<PathBuf>,
}

#[derive(Args)]
pub(crate) struct StudyArgs {
    /// The study file
    #[arg(value_name = "STUDY.toml")]
    pub(crate) file: PathBuf,
    /// The study folder; runs that it already holds are not repeated
    #[arg(long, value_name = "DIR", required_unless_present = "check")]
    pub(crate) out: Option<PathBuf>,
    /// Check the file and list its cells, without running
    #[arg(long)]
    pub(crate) check: bool,
    /// Local cores to use [default: all]
    #[arg(long, value_name = "T", value_parser = cores, conflicts_with = "listen")]
    pub(crate) threads: Option<NonZeroUsize>,
    /// Run on the `ps2o worker`s that call this address
    #[arg(long, value_name = "ADDR")]
    pub(crate) listen: Option<Address>,
    /// Workers that share each run; with 1, as many runs go side by side as there are workers
    #[arg(long, value_name = "K", value_parser = workers, default_value = "1", requires = "listen")]
    pub(crate) workers_per_run: NonZeroUsize,
    #[command(flatten)]
    pub(crate) access: AccessArgs,
    #[command(flatten)]
    pub(crate) service: ServiceArgs,
}

#[derive(Args)]
pub(crate) struct KubeArgs {
    /// A job or study file
    #[arg(value_name = "JOB.toml")]
    pub(crate) file: PathBuf,
    /// An image whose entry point is ps2o, with the objective's files in its working directory
    #[arg(long)]
    pub(crate) image: String,
    /// Worker pods [default: one for each swarm, up to 64; 4 for a study]
    #[arg(long, value_name = "K", value_parser = workers, allow_negative_numbers = true)]
    pub(crate) workers: Option<NonZeroUsize>,
    /// For a study, the workers that share each run
    #[arg(long, value_name = "K", value_parser = workers, default_value = "1")]
    pub(crate) workers_per_run: NonZeroUsize,
    /// The name of the objects [default: from the file's name]
    #[arg(long)]
    pub(crate) name: Option<String>,
    /// [default: the one that kubectl is set to]
    #[arg(long)]
    pub(crate) namespace: Option<String>,
    /// An existing Secret with the keys token, ca.crt, tls.crt and tls.key [default: a new one is printed]
    #[arg(long, value_name = "NAME")]
    pub(crate) secret: Option<String>,
    /// Cores that each worker requests and uses
    #[arg(long, value_name = "N", value_parser = cores, default_value = "1")]
    pub(crate) cores: NonZeroUsize,
    /// Memory that each pod requests
    #[arg(long, value_name = "SIZE", default_value = "256Mi")]
    pub(crate) memory: String,
    /// The size of the volume for the run folder
    #[arg(long, value_name = "SIZE", default_value = "1Gi")]
    pub(crate) storage: String,
    /// [default: the cluster's default class]
    #[arg(long, value_name = "NAME")]
    pub(crate) storage_class: Option<String>,
}

#[derive(Args)]
pub(crate) struct FetchArgs {
    /// The name that `ps2o kube` gave the objects
    pub(crate) name: String,
    /// A new folder for the copy
    #[arg(long, value_name = "DIR")]
    pub(crate) out: PathBuf,
    /// [default: the one that kubectl is set to]
    #[arg(long)]
    pub(crate) namespace: Option<String>,
}

fn count(text: &str, most: u64) -> Result<NonZeroUsize, String> {
    let count = Node::parse_flag(text, "").count(1..=most).ok().and_then(|count| NonZeroUsize::new(count as usize));
    count.ok_or_else(|| format!("use a whole number from 1 to {most}"))
}

fn workers(text: &str) -> Result<NonZeroUsize, String> {
    count(text, limits::SWARMS)
}

fn cores(text: &str) -> Result<NonZeroUsize, String> {
    count(text, limits::PARALLEL)
}

fn duration(text: &str) -> Result<Duration, ps2o_common::Error> {
    Node::parse_flag(text, "").duration()
}
