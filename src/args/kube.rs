//! The flags of the commands for Kubernetes.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Args;

use super::values::{cores, workers};

#[derive(Args)]
pub(crate) struct KubeArgs {
    /// A job or study file
    #[arg(value_name = "JOB.toml")]
    pub(crate) file: PathBuf,
    /// An image whose entry point is ps2o, with the programs and packages that the objective needs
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
    /// Go on with the run on the volume of an earlier deployment of this name, under the job's present [stop] rules
    #[arg(long)]
    pub(crate) resume: bool,
    /// Cores that each worker requests and uses [default: problem.cores, or 1]
    #[arg(long, value_name = "N", value_parser = cores)]
    pub(crate) cores: Option<NonZeroUsize>,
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
