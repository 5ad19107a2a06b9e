//! `fetch`, and the two things that its pod does. A finished pod cannot be copied from, and the image may have no
//! `tar`, so a short-lived pod mounts the volume and ps2o itself packs the folder.

use std::io::Write;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use ps2o_common::refuse;
use ps2o_coordinator::folder::is_vacant;

use super::objects::FETCH_POD;
use super::pods::RUN_FOLDER;
use crate::args::FetchArgs;
use crate::failure::Failure;
use crate::signals::Signals;

pub(crate) async fn hold() -> Result<(), Failure> {
    Signals::listen()?.wait().await;
    Ok(())
}

pub(crate) fn archive(directory: &Path) -> Result<(), Failure> {
    let mut archive = tar::Builder::new(std::io::stdout().lock());
    let packed = archive.append_dir_all(".", directory).and_then(|()| archive.into_inner()?.flush());
    packed.map_err(|error| Failure::Failed(format!("cannot pack {}: {error}", directory.display())))
}

struct Kubectl<'a>(&'a FetchArgs);

impl Kubectl<'_> {
    fn start(&self, words: &[&str]) -> Result<Child, Failure> {
        let mut command = Command::new("kubectl");
        command.args(self.0.namespace.iter().flat_map(|namespace| ["--namespace", namespace])).args(words);
        let started = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        started
            .map_err(|error| Failure::Failed(format!("cannot run kubectl: {error}; install it and put it on the PATH")))
    }

    fn finish(child: Child, verb: &str) -> Result<Vec<u8>, Failure> {
        match child.wait_with_output() {
            Ok(output) if output.status.success() => Ok(output.stdout),
            _ => Err(Failure::Failed(format!("kubectl {verb} failed; its own message is above"))),
        }
    }

    fn run(&self, words: &[&str], input: &[u8]) -> Result<Vec<u8>, Failure> {
        let mut child = self.start(words)?;
        // If it does not read its input, its exit status says why.
        drop(child.stdin.take().map(|mut stdin| stdin.write_all(input)));
        Self::finish(child, words[0])
    }

    fn copy_from(&self, pod: &str) -> Result<(), Failure> {
        self.run(&["wait", "--for=condition=Ready", "--timeout=5m", pod], &[])?;
        let mut child = self.start(&["exec", pod, "--", "ps2o", "archive", RUN_FOLDER])?;
        let unpacked = child.stdout.as_mut().map(|stream| tar::Archive::new(stream).unpack(&self.0.out)).transpose();
        Self::finish(child, "exec")?;
        unpacked
            .map(drop)
            .map_err(|error| Failure::Failed(format!("cannot unpack into {}: {error}", self.0.out.display())))
    }
}

pub(crate) fn fetch(args: &FetchArgs) -> Result<(), Failure> {
    super::check_name("the name", &args.name, super::LONGEST_NAME, "-")?;
    if !is_vacant(&args.out) {
        refuse!("{} already exists; choose another --out", args.out.display());
    }
    let (kubectl, pod) = (Kubectl(args), format!("pod/{}-fetch", args.name));
    let manifest =
        kubectl.run(&["get", "configmap", &args.name, &format!("--output=jsonpath={{.data.{FETCH_POD}}}")], &[])?;
    let delete = ["delete", "--ignore-not-found", &pod];
    kubectl.run(&delete, &[])?;
    kubectl.run(&["create", "--filename=-"], &manifest)?;
    let copied = kubectl.copy_from(&pod);
    copied.and(kubectl.run(&delete, &[]))?;
    crate::output::print(&format!("{}\n", args.out.display()))
}
