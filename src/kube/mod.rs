//! `kube`: a job or study as Kubernetes objects.

pub(crate) mod fetch;
mod objects;
mod pods;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::{Component, Path};

use ps2o_common::error::within_limit;
use ps2o_common::job::Draft;
use ps2o_common::{refuse, text};
use ps2o_coordinator::folder::read_input;
use ps2o_study::Plan;

use crate::args::KubeArgs;
use crate::commands::{MOST_DEFAULT_WORKERS, study};
use crate::failure::Failure;
use crate::input::{self, JobInput};

/// A ConfigMap holds 1 MiB, but `kubectl apply` copies each object into an annotation that holds 256 KiB.
const MOST_CONFIG_BYTES: u64 = 200_000;
/// Leaves room for `-coordinator` and a pod's own suffix within 63 characters.
const LONGEST_NAME: usize = 40;
const STUDY_WORKERS: usize = 4;

/// What the objects are made from.
struct Deployment<'a> {
    args: &'a KubeArgs,
    name: String,
    is_study: bool,
    runs_a_program: bool,
    workers: usize,
    /// The job or study file, then the edge lists that a study names, each with its path.
    files: Vec<(String, String)>,
}

pub(crate) fn kube(args: &KubeArgs) -> Result<(), Failure> {
    let deployment = Deployment::new(args)?;
    let yaml = |object| {
        serde_saphyr::to_string(&object).map_err(|error| Failure::Failed(format!("cannot write YAML: {error}")))
    };
    let documents: Vec<_> = deployment.objects()?.into_iter().map(yaml).collect::<Result<_, _>>()?;
    crate::output::print(&documents.join("---\n"))?;
    let namespace = args.namespace.as_ref().map(|namespace| format!(" --namespace {namespace}")).unwrap_or_default();
    tracing::info!("when it has run, get its folder with: ps2o fetch {0} --out {0}{namespace}", deployment.name);
    Ok(())
}

impl<'a> Deployment<'a> {
    fn new(args: &'a KubeArgs) -> Result<Self, Failure> {
        let name = args.name.clone().unwrap_or_else(|| name_from(&args.file));
        check_name("--name", &name, LONGEST_NAME, "-")?;
        if !name.starts_with(|c: char| c.is_ascii_lowercase()) {
            refuse!("--name {name:?} cannot name a Service; begin it with a letter");
        }
        args.namespace.iter().try_for_each(|namespace| check_name("--namespace", namespace, 63, "-"))?;
        args.secret.iter().try_for_each(|secret| check_name("--secret", secret, 253, "-."))?;
        args.storage_class.iter().try_for_each(|class| check_name("--storage-class", class, 253, "-."))?;
        check_size("--memory", &args.memory)?;
        check_size("--storage", &args.storage)?;
        if args.image.is_empty() || !args.image.chars().all(|c| c.is_ascii_alphanumeric() || "/:@._-".contains(c)) {
            refuse!("--image {:?} is not an image's name; write one such as ps2o:0.1", args.image);
        }

        let (file, directory) = (input::parse_file(&args.file)?, input::directory_of(&args.file));
        let is_study = Plan::is_study(&file);
        let (files, runs_a_program, workers) = if is_study {
            let lists = RefCell::new(BTreeMap::new());
            let plan = study::plan(&args.file, &|path| {
                let bytes = input::read_from(&directory)(path)?;
                lists.borrow_mut().insert(inside(path)?, text::decode(&bytes));
                Ok(bytes)
            })?;
            let study = ("study.toml".to_owned(), text::decode(&read_input(&args.file)?));
            ([study].into_iter().chain(lists.into_inner()).collect(), plan.runs_a_program(), STUDY_WORKERS)
        } else {
            let mut job = JobInput { draft: Draft::from_table(&file)?, directory }.resolve(input::draw_seed())?;
            // The objective's files are in the image, where each worker's --directory points.
            job.problem.directory = ".".into();
            (
                vec![("job.toml".to_owned(), job.to_toml())],
                job.problem.runs_a_program(),
                job.swarms.count.min(MOST_DEFAULT_WORKERS),
            )
        };
        let size = files.iter().map(|file: &(String, String)| file.1.len() as u128).sum();
        within_limit("the size of the job's files in a ConfigMap, in bytes,", size, MOST_CONFIG_BYTES)?;
        Ok(Self { args, name, is_study, runs_a_program, workers: args.workers.map_or(workers, usize::from), files })
    }
}

/// A path that stays below the study file, as a ConfigMap volume needs.
fn inside(path: &str) -> Result<String, ps2o_common::Error> {
    let mut parts = Vec::new();
    for component in Path::new(path).components() {
        match component {
            Component::Normal(part) => parts.push(part.to_string_lossy()),
            Component::CurDir => {}
            _ => refuse!("{path:?} cannot be shipped with the study; put it beside or below the study file"),
        }
    }
    Ok(parts.join("/"))
}

fn name_from(file: &Path) -> String {
    let stem = file.file_stem().unwrap_or_default().to_string_lossy().to_lowercase();
    let words = stem.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let name = ["ps2o"].into_iter().chain(words).collect::<Vec<_>>().join("-");
    name[..name.len().min(LONGEST_NAME)].trim_end_matches('-').into()
}

fn check_name(flag: &str, name: &str, longest: usize, marks: &str) -> Result<(), Failure> {
    let plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    if name.len() > longest
        || !name.starts_with(plain)
        || !name.ends_with(plain)
        || !name.chars().all(|c| plain(c) || marks.contains(c))
    {
        refuse!(
            "{flag} {name:?} is not a Kubernetes name; use up to {longest} lower-case letters, digits and inner hyphens"
        );
    }
    Ok(())
}

fn check_size(flag: &str, size: &str) -> Result<(), Failure> {
    let number = ["Ki", "Mi", "Gi", "Ti", "k", "M", "G", "T"].iter().find_map(|unit| size.strip_suffix(unit));
    if !number.is_some_and(|number| {
        number.chars().all(|c| c.is_ascii_digit() || c == '.') && number.parse().is_ok_and(|n: f64| n > 0.0)
    }) {
        refuse!("{flag} {size:?} is not a size; write one such as 512Mi or 2Gi");
    }
    Ok(())
}
