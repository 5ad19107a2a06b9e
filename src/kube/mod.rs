//! `kube`: a job or study as Kubernetes objects.

mod contents;
pub(crate) mod fetch;
mod objects;
mod pods;

use std::path::Path;

use ps2o_common::refuse;

use crate::args::KubeArgs;
use crate::failure::Failure;
use contents::Contents;

/// Leaves room for `-coordinator` and a pod's own suffix within 63 characters.
const LONGEST_NAME: usize = 40;

/// What the objects are made from.
struct Deployment<'a> {
    args: &'a KubeArgs,
    name: String,
    contents: Contents,
    workers: usize,
    cores: usize,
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

        let contents = Contents::of(args)?;
        let workers = args.workers.map_or(contents.workers, usize::from);
        let cores = args.cores.map_or(contents.cores, usize::from);
        Ok(Self { args, name, contents, workers, cores })
    }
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
