import json
import os
import secrets
import shutil

import pytest
from images import DEBIAN, from_the_sources
from support import ENDLESS, PS2O, ROOT, advancing, call, needs, wait_for


def docker(*words, **options):
    return call("docker", *words, **options).strip()


def compose_project(box, image, job, workers):
    """Brings deploy/compose.yaml up, and returns its network, coordinator and workers."""
    name = f"ps2o{secrets.token_hex(4)}"
    program = ["docker", "compose"] if docker("compose", "version", check=False) else ["docker-compose"]
    needs(program[0])
    settings = {"PS2O_TOKEN": secrets.token_hex(16), "IMAGE": image, "JOB": str(job), "WORKERS": str(workers)}

    def compose(*words):
        return call(*program, "-p", name, "-f", ROOT / "deploy/compose.yaml", *words, env=os.environ | settings).split()

    box.cleanup.callback(compose, "down", "--volumes", "--timeout", "1")
    compose("up", "--detach", "--scale", f"worker={workers}")
    return f"{name}_default", compose("ps", "-a", "-q", "coordinator")[0], compose("ps", "-a", "-q", "worker")


def test_a_run_survives_a_kill_a_disconnection_and_a_restart_of_the_coordinator(box, image):
    assert docker("inspect", "--format", "{{.Config.User}}", image) == "65532:65532"
    network, coordinator, workers = compose_project(box, image, box.write("job.toml", ENDLESS), 5)

    def status():
        return docker("exec", coordinator, "ps2o", "status", "--json", "/data/run", check=False)

    assert len({worker["address"].split(":")[0] for worker in advancing(status, 5)["workers"]}) == 5
    docker("kill", workers[0])
    advancing(status, 4)
    docker("network", "disconnect", network, workers[1])
    assert advancing(status, 3)["recoveries"] >= 2
    docker("kill", coordinator)
    docker("start", coordinator)
    advancing(status, 3)
    # As PID 1 it must still obey SIGTERM.
    docker("stop", "--time", "60", workers[2])
    assert docker("wait", workers[2]) == "143"
    advancing(status, 2)

    docker("exec", coordinator, "ps2o", "stop", "/data/run")
    assert docker("wait", coordinator, *workers[3:]).split() == ["0"] * 3
    docker("cp", f"{coordinator}:/data/run", box.path / "run")
    box.assert_undisturbed("run")


@pytest.mark.parametrize("is_derived", [False, True])
def test_a_python_objective_runs_from_the_stock_image_or_a_derived_one(box, image, is_derived):
    folder = shutil.copytree(ROOT / "examples/curve-fit", box.path / "curve-fit")
    if is_derived:
        bases = [f"--build-arg=PS2O_IMAGE={image}", f"--build-arg=PYTHON_IMAGE={DEBIAN}"]
        image += "-curve-fit"
        docker("build", "-f", ROOT / "deploy/python.Dockerfile", *bases, "-t", image, folder)
        (folder / "fit.py").unlink()
    _, coordinator, workers = compose_project(box, image, folder / "job.toml", 2)
    assert docker("wait", coordinator, *workers).split() == ["0"] * 3
    docker("cp", f"{coordinator}:/data/run", box.path / "run")
    result = json.loads((box.path / "run/result.json").read_text())
    assert abs(result["best"]["variables"]["rate"] - 0.4) < 0.02


@pytest.mark.installs
def test_the_image_compiles_from_the_sources(box):
    line = "run --problem rosenbrock --seed 1 --generations 200 --json"
    inside = json.loads(docker("run", "--rm", "--network=none", from_the_sources(), *line.split()))
    assert inside["best"] == json.loads(box.ps2o(f"{line} --in-process"))["best"]


def test_a_full_volume_is_reported_and_the_earlier_checkpoint_still_resumes(box):
    needs("mount", root=True)
    volume = box.path / "volume"
    volume.mkdir()
    call("mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", volume)
    box.cleanup.callback(call, "umount", "--lazy", volume)
    box.write("job.toml", ENDLESS)
    run = box.start(PS2O, "run", "job.toml", "--workers", "2", "--out", "volume/run")
    wait_for((volume / "run/checkpoint.prev.bin").exists)

    def fill():
        call("sh", "-c", "cat /dev/zero >> volume/filler", cwd=box.path, check=False)
        return "No space left on device" in run.log.read_text()

    wait_for(fill)
    box.ps2o("stop volume/run")
    assert run.wait(60) == 1 and "best" in run.log.read_text()
    shutil.copytree(volume / "run", box.path / "run")
    resumed = box.start(PS2O, "resume", "run", "--workers", "2")
    resumed.says("running on 2 workers")
    box.ps2o("stop run")
    assert resumed.wait(60) == 0 and "warning" not in resumed.log.read_text()
    box.assert_undisturbed("run")
