//! `fetch`, and the two things that its pod does. A finished pod cannot be copied from, and the image may have no
//! `tar`, so a short-lived pod mounts the volume and ps2o itself packs the folder.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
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

/// The run may be going on, so files grow, and come and go. Each is taken as far as it reached when it was opened.
fn pack(archive: &mut tar::Builder<impl Write>, root: &Path, inside: &Path) -> io::Result<()> {
    for entry in fs::read_dir(root.join(inside))? {
        let name = inside.join(entry?.file_name());
        let file = match File::open(root.join(&name)) {
            // A volume's own lost+found is closed to all but root.
            Err(error) if error.kind() == ErrorKind::NotFound || name == Path::new("lost+found") => continue,
            opened => opened?,
        };
        let (metadata, mut header) = (file.metadata()?, tar::Header::new_gnu());
        header.set_metadata(&metadata);
        if metadata.is_dir() {
            archive.append_data(&mut header, &name, io::empty())?;
            pack(archive, root, &name)?;
        } else {
            archive.append_data(&mut header, &name, file.take(metadata.len()))?;
        }
    }
    Ok(())
}

pub(crate) fn archive(directory: &Path) -> Result<(), Failure> {
    let mut archive = tar::Builder::new(std::io::stdout().lock());
    let packed = pack(&mut archive, directory, Path::new("")).and_then(|()| archive.into_inner()?.flush());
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

/// Removes what a copy has put into a folder that was vacant.
fn empty(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten().filter(|entry| entry.file_name() != "lost+found")
    {
        drop(fs::remove_file(entry.path()).or_else(|_| fs::remove_dir_all(entry.path())));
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
    // A part of a copy would only stand in the way of the next try.
    let copied = kubectl.copy_from(&pod).inspect_err(|_| empty(&args.out));
    copied.and(kubectl.run(&delete, &[]))?;
    crate::output::print(&format!("{}\n", args.out.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Makes a file longer whenever anything is written to it, as a run does while it is packed.
    struct Growing(File, Vec<u8>);

    impl Write for Growing {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0.write_all(b"1,2\n").and_then(|()| self.1.write(bytes))
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn a_file_that_grows_while_it_is_packed_comes_out_as_it_was() {
        let (run, copy) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        fs::create_dir(run.path().join("cells")).unwrap();
        fs::write(run.path().join("cells/job.toml"), "seed = 1").unwrap();
        let mut archive = tar::Builder::new(Growing(File::create(run.path().join("rows.csv")).unwrap(), Vec::new()));
        pack(&mut archive, run.path(), Path::new("")).unwrap();
        tar::Archive::new(&archive.into_inner().unwrap().1[..]).unpack(copy.path()).unwrap();
        assert_eq!(fs::read_to_string(copy.path().join("cells/job.toml")).unwrap(), "seed = 1");
        assert!(fs::read_to_string(copy.path().join("rows.csv")).unwrap().lines().all(|line| line == "1,2"));
    }
}
