"""The aarch64 build, by Debian's own Rust, gives under QEMU the bits of this machine."""

import json
import os

import pytest
from support import ROOT, call, needs

pytestmark = pytest.mark.arm
TARGET = "aarch64-unknown-linux-gnu"


@pytest.fixture(scope="module")
def emulated():
    needs("/usr/bin/rustc", "aarch64-linux-gnu-gcc", "qemu-aarch64")
    settings = {"RUSTC": "/usr/bin/rustc", "CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER": "aarch64-linux-gnu-gcc"}
    flags = ["--locked", "--target", TARGET, "--target-dir", ROOT / "target/arm"]
    call("cargo", "build", *flags, cwd=ROOT, env=os.environ | settings)
    return ["qemu-aarch64", ROOT / "target/arm" / TARGET / "debug/ps2o"]


def assert_same_bits(box, emulated, flags):
    line = f"run --in-process --seed 1 --json {flags}"
    name = f"run-{len(os.listdir(box.path))}"
    ours = json.loads(box.ps2o(f"{line} --out {name}"))
    theirs = call(*emulated, *line.split(), f"--out={name}-arm", cwd=box.path, env=os.environ | {"PS2O_SIMD": "neon"})
    assert json.loads(theirs)["best"] == ours["best"], flags
    for table in ["history.csv", "swarms.csv"]:
        assert (box.path / f"{name}-arm" / table).read_text() == (box.path / name / table).read_text(), flags


@pytest.mark.parametrize("algorithm", ["ps2o", "auto", "cmaes", "de", "local", "linkage"])
def test_every_search_on_every_problem(box, emulated, algorithm):
    for problem in json.loads(box.ps2o("problems --json")):
        flags = f"--problem {problem['name']} --instance 1 --algorithm {algorithm} --evaluations 3000"
        assert_same_bits(box, emulated, flags)


@pytest.mark.parametrize("size", ["--dim 5 --evaluations 30000", "--dim 250 --evaluations 3000"])
def test_restarts_and_the_forms_for_many_variables(box, emulated, size):
    assert_same_bits(box, emulated, f"--problem rastrigin --instance 2 --algorithm auto,cmaes,de,local {size}")
