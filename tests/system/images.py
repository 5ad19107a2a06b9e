"""Builds the project's images on base images made here, so that no registry is needed."""

import hashlib
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from support import ROOT, call, needs

DEBIAN, BUILD, IMAGE = "ps2o-test-debian", "ps2o-test-build", "ps2o-test"


def import_folder(folder, name, *changes):
    with subprocess.Popen(["tar", "-C", folder, "-c", "."], stdout=subprocess.PIPE) as tar:
        call("docker", "import", *(f"--change={change}" for change in changes), "-", name, stdin=tar.stdout)


def make_bases(work, build):
    """Debian with Python, and the same with a C compiler, this machine's Rust and the project's crates."""
    suite = re.search(r"VERSION_CODENAME=(\w+)", Path("/etc/os-release").read_text())[1]
    sources = call("apt-get", "indextargets", "--format", "$(REPO_URI)", "Origin: Debian", f"Codename: {suite}")
    if not sources:
        pytest.skip("the base images need Debian's package lists")
    root = work / "root"
    call(
        "debootstrap",
        "--variant=minbase",
        "--include=python3-minimal,libpython3-stdlib",
        suite,
        root,
        sources.split()[0],
    )
    shutil.rmtree(root / "var/cache/apt/archives")
    import_folder(root, DEBIAN)

    # The compiler's files are this machine's own, which is much quicker than installing them again.
    closure = ["--recurse", "--installed", "--important", "gcc", "libc6-dev"]
    packages = [line for line in call("apt-cache", "depends", *closure).splitlines() if re.fullmatch(r"[\w.+-]+", line)]
    files = [
        Path(name) for name in call("dpkg", "--listfiles", *packages, check=False).splitlines() if name.startswith("/")
    ]
    for file in files:
        target = root / file.parent.resolve().relative_to("/") / file.name
        if (
            (file.is_symlink() or file.is_file())
            and "share" not in file.parts
            and not (target.is_symlink() or target.exists())
        ):
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(file, target, follow_symlinks=False)
    (root / "usr/bin/cc").symlink_to("gcc")
    rust = Path(call("rustc", "--print", "sysroot").strip())
    for part in ["bin", "lib"]:
        shutil.copytree(rust / part, root / "usr/local" / part, symlinks=True, dirs_exist_ok=True)
    (root / ".cargo").mkdir()
    config = call("cargo", "vendor", "--locked", root / "vendor", cwd=ROOT).replace(str(root), "")
    # Only the kernels are optimised, which takes a third of the time. The bits must be the same in any case.
    config += "\n[profile.dist]\nopt-level = 0\nlto = false\ncodegen-units = 16\n"
    (root / ".cargo/config.toml").write_text(config + "package.ps2o-common.opt-level = 1\n")
    import_folder(root, build, "ENV PATH=/usr/local/bin:/usr/bin:/bin")


def build_images():
    needs("docker", "debootstrap", "gcc", root=True)
    if not call("docker", "version", "--format", "{{.Server.Version}}", check=False).strip():
        pytest.skip("the Docker engine is not running")
    # The bases hold only the toolchain and the crates, so they are kept until one of those changes.
    inputs = call("rustc", "--version") + (ROOT / "Cargo.lock").read_text() + Path(__file__).read_text()
    build = f"{BUILD}:{hashlib.sha256(inputs.encode()).hexdigest()[:12]}"
    if not all(call("docker", "images", "--quiet", name) for name in [build, DEBIAN]):
        with tempfile.TemporaryDirectory() as work:
            make_bases(Path(work), build)
    bases = [f"--build-arg=BUILD_IMAGE={build}", f"--build-arg=RUNTIME_IMAGE={DEBIAN}"]
    call("docker", "build", "--force-rm", "--network=none", "-f", ROOT / "deploy/Dockerfile", *bases, "-t", IMAGE, ROOT)
    return IMAGE
