"""`cargo install`, from git and from the packages. Unoptimised and in one target folder, to keep it to minutes."""

import json
import os
import tarfile

import pytest
from support import ROOT, call


def install_and_run(box, *source):
    # Cargo would take away or replace the binary that the other checks use.
    ours = ROOT / "target/debug/ps2o"
    kept = ours.rename(ours.with_suffix(".kept"))
    flags = ["--debug", "--config=profile.dev.package.ps2o-common.opt-level=0", "--target-dir", ROOT / "target"]
    try:
        call("cargo", "install", *flags, "--root", box.path, *source, cwd=box.path)
    finally:
        kept.replace(ours)
    line = "run --problem rosenbrock --seed 1 --generations 200 --json"
    result = json.loads(call(box.path / "bin/ps2o", *line.split(), cwd=box.path, env={"PATH": os.devnull}))
    assert result["workers"] == 10 and result["best"] == json.loads(box.ps2o(f"{line} --in-process"))["best"]
    # The Python shim and the report's style must have come along inside the binary.
    box.write("model.py", "def f(x): return 2")
    assert (
        call(box.path / "bin/ps2o", "eval", "--python=model.py:f", "--dim=1", "--bounds=0:1", input="[0]", cwd=box.path)
        == "2.0\n"
    )


def test_from_a_git_url(box):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    install_and_run(box, "--locked", "--git", ROOT.as_uri(), "ps2o")


def test_from_the_packages(box):
    call(
        "cargo",
        "package",
        "--workspace",
        "--exclude=ps2o-peers",
        "--no-verify",
        "--allow-dirty",
        "--target-dir",
        box.path,
        cwd=ROOT,
    )
    folders = {}
    for package in (box.path / "package").glob("*.crate"):
        with tarfile.open(package) as archive:
            archive.extractall(box.path, filter="data")
        folders[package.stem.rsplit("-", 1)[0]] = box.path / package.stem
    main = folders.pop("ps2o")
    assert len(folders) == 5
    install_and_run(
        box, "--path", main, *(f'--config=patch.crates-io.{name}.path="{path}"' for name, path in folders.items())
    )
