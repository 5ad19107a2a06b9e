"""The manifests against Kubernetes' schemas, and their pod specs as Docker containers. There is no real cluster."""

import base64
import json
import os
import secrets
import sys
from pathlib import Path

import pytest
from support import ROOT, call, wait_for

yaml = pytest.importorskip("yaml")

OLDEST, NEWEST = "1.33", "1.37"
JOB = 'seed = 1\nproblem.builtin = "rastrigin"\nswarms.count = 6\nstop.generations = 300\n'
STUDY = """runs = 2
job = {problem.builtin = "sphere", swarms.count = 3, stop.generations = 20}
grid.swarms.upper = ["ring", "my graphs/line.csv"]
"""
ODD = """[problem]
once = ["sim", "$(HOME) {no}", "{{a}}: \\t# \\u00e9\\n---\\nyes"]
variable = [{name = "no", values = ["on", "- [x", " lead"]}]
"""


def render(box, text, flags):
    box.write("my graphs/line.csv", "0,1\n1,2\n")
    box.write("input.toml", text)
    objects = list(yaml.safe_load_all(box.ps2o(f"kube input.toml {flags}")))
    return objects + [json.loads(objects[0]["data"]["fetch-pod"])]


def pod_specs(objects):
    pods = [
        each["spec"]["template"] if each["kind"] == "Job" else each
        for each in objects
        if each["kind"] in ["Job", "Pod"]
    ]
    return {pod["spec"]["containers"][0]["name"]: pod["spec"] for pod in pods}


@pytest.mark.parametrize("version", [OLDEST, NEWEST])
def test_strict_schemas(box, version):
    validator = pytest.importorskip("kubernetes_validate")
    flags = "--image ps2o:1 --name no --namespace on --storage-class 010 --secret 1e3"
    objects = render(box, JOB, "--image ps2o:1") + render(box, STUDY, "--image ps2o:1") + render(box, ODD, flags)
    box.write("model.py", "def f(x): return 0")
    objects += render(box, "problem = {python = 'model.py:f', dim = 1, bounds = [0, 1]}", "--image ps2o:1 --resume")
    for each in objects + list(yaml.safe_load_all((ROOT / "deploy/kubernetes/manifests.yaml").read_text())):
        validator.validate(each, version, strict=True)
    objects[0]["imutable"] = True
    with pytest.raises(validator.ValidationError):
        validator.validate(objects[0], version, strict=True)


def test_users_text_survives_and_pods_are_restricted(box):
    import tomllib

    objects = render(box, ODD, "--image ps2o:1")
    problem, given = tomllib.loads(objects[0]["data"]["job.toml"])["problem"], tomllib.loads(ODD)["problem"]
    assert (problem["once"], problem["variable"][0]["values"]) == (given["once"], given["variable"][0]["values"])
    for pod in pod_specs(objects).values():
        (container,) = pod["containers"]
        assert pod["securityContext"]["runAsNonRoot"] and pod["securityContext"]["runAsUser"] > 0
        assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        assert container["securityContext"]["allowPrivilegeEscalation"] is False
        assert container["securityContext"]["capabilities"] == {"drop": ["ALL"]}
        assert all(
            set(volume) <= {"name", "secret", "configMap", "emptyDir", "persistentVolumeClaim"}
            for volume in pod["volumes"]
        )
        assert not any(key.startswith("host") for key in pod) and pod["enableServiceLinks"] is False


class Kubelet:
    """Does with Docker what a kubelet would do with the pod specs."""

    def __init__(self, box, objects):
        self.box, self.objects, self.pods = box, objects, pod_specs(objects)
        self.network, self.count = f"ps2o{secrets.token_hex(4)}", 1
        # Addresses are fixed beforehand, since a pod is told its own.
        call("docker", "network", "create", "--internal", "--subnet", "198.51.100.0/24", self.network)
        box.cleanup.callback(call, "docker", "network", "rm", self.network)

    def find(self, kind, name):
        return next(each for each in self.objects if (each["kind"], each["metadata"]["name"]) == (kind, name))

    def volume(self, volume, group):
        path = self.box.path / "volumes" / (volume["name"] + str(self.count) * ("persistentVolumeClaim" not in volume))
        if path.exists():
            return path
        path.mkdir(parents=True)
        files, mode = {}, 0o644
        if source := volume.get("secret"):
            data = self.find("Secret", source["secretName"])["data"]
            files, mode = {key: base64.b64decode(value) for key, value in data.items()}, source["defaultMode"]
        elif source := volume.get("configMap"):
            found = self.find("ConfigMap", source["name"])
            data = {key: base64.b64decode(value) for key, value in found.get("binaryData", {}).items()}
            data |= {key: value.encode() for key, value in found["data"].items()}
            files = {item["path"]: data[item["key"]] for item in source["items"]}
        elif source := volume.get("persistentVolumeClaim"):
            self.find("PersistentVolumeClaim", source["claimName"])
            (path / "lost+found").mkdir(mode=0o700)
        for name, content in files.items():
            (path / name).parent.mkdir(exist_ok=True)
            (path / name).write_bytes(content)
            (path / name).chmod(mode)
            os.chown(path / name, 0, group)
        os.chown(path, 0, group)
        path.chmod(0o2775)
        return path

    def command(self, role):
        """The `docker run` of a pod, its name, and its address."""
        self.count += 1
        pod, name, address = self.pods[role], f"{self.network}-{self.count}", f"198.51.100.{self.count}"
        (container,), context = pod["containers"], pod["securityContext"]
        fields = {"status.podIP": address}
        variables = {
            each["name"]: each.get("value") or fields[each["valueFrom"]["fieldRef"]["fieldPath"]]
            for each in container.get("env", [])
        }
        words = ["docker", "run", "--detach", "--name", name, "--network", self.network, "--ip", address]
        words += [f"--user={context['runAsUser']}:{context['runAsGroup']}", f"--group-add={context['fsGroup']}"]
        words += ["--read-only"] * container["securityContext"]["readOnlyRootFilesystem"]
        words += ["--security-opt=no-new-privileges"] * (not container["securityContext"]["allowPrivilegeEscalation"])
        words += [f"--cap-drop={each}" for each in container["securityContext"]["capabilities"]["drop"]]
        words += [f"--env={key}={value}" for key, value in variables.items()]
        for service in (each for each in self.objects if each["kind"] == "Service"):
            words += [f"--network-alias={service['metadata']['name']}"] * (
                service["spec"]["selector"]["app.kubernetes.io/component"] == role
            )
        for mount in container["volumeMounts"]:
            volume = next(each for each in pod["volumes"] if each["name"] == mount["name"])
            source, mode = self.volume(volume, context["fsGroup"]), "ro" if mount["readOnly"] else "rw"
            words += [f"--volume={source}:{mount['mountPath']}:{mode}"]
        arguments = [word.replace("$(POD_IP)", variables.get("POD_IP", "")) for word in container["args"]]
        self.box.cleanup.callback(call, "docker", "rm", "--force", name, check=False)
        return [*words, container["image"], *arguments], name, address

    def start(self, role):
        words, name, address = self.command(role)
        call(*words)
        for probe in ["readinessProbe", "livenessProbe"]:
            port = self.pods[role]["containers"][0][probe]["grpc"]["port"]
            wait_for(lambda port=port: serving(f"{address}:{port}"))
        return name


def serving(address):
    grpc = pytest.importorskip("grpc")
    from grpc_health.v1 import health_pb2, health_pb2_grpc

    with grpc.insecure_channel(address, options=[("grpc.enable_http_proxy", 0)]) as channel:
        try:
            answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=2)
        except grpc.RpcError:
            return False
    return answer.status == health_pb2.HealthCheckResponse.SERVING


def finish(kubelet, coordinator, workers):
    assert call("docker", "wait", *workers).split() == ["0"] * len(workers)
    words, late, _ = kubelet.command("worker")
    call(*words)
    assert call("docker", "wait", late) == "0\n"
    call("docker", "stop", coordinator)
    assert call("docker", "wait", coordinator) == "0\n"


def fetch(box, kubelet):
    """Runs `ps2o fetch` with a kubectl that passes its few calls on to Docker."""
    words, name, _ = kubelet.command("fetch")
    script = f"""#!{sys.executable}
import json, subprocess, sys
verb, manifest = sys.argv[1], {kubelet.objects[0]["data"]["fetch-pod"]!r}
assert verb in ["get", "create"] or "pod/" + json.loads(manifest)["metadata"]["name"] in sys.argv
if verb == "get": print(manifest, end="")
if verb == "create": assert sys.stdin.read() == manifest; subprocess.check_call({words!r})
if verb == "exec": subprocess.check_call(["docker", "exec", {name!r}, *sys.argv[sys.argv.index("--") + 1:]])
if verb == "delete": subprocess.run(["docker", "rm", "--force", {name!r}], capture_output=True)
"""
    box.write("bin/kubectl", script).chmod(0o755)
    box.ps2o("fetch ps2o-input --out fetched", PATH=f"{box.path / 'bin'}:{os.environ['PATH']}")


def test_the_pods_finish_a_job_through_evictions_and_the_folder_can_be_fetched(box, image):
    kubelet = Kubelet(box, render(box, JOB, f"--image {image} --workers 3"))
    workers = [kubelet.start("worker") for _ in range(2)]
    coordinator = kubelet.start("coordinator")
    # The run is still waiting for its third worker, so neither eviction can come too late.
    call("docker", "stop", coordinator, workers[0])
    assert call("docker", "wait", coordinator, workers[0]).split() == ["143", "143"]
    workers = [workers[1], kubelet.start("worker"), kubelet.start("worker")]
    finish(kubelet, kubelet.start("coordinator"), workers)
    fetch(box, kubelet)
    box.assert_undisturbed("fetched")


def test_a_python_objective_runs_on_the_stock_image_and_is_extended_on_its_volume(box, image):
    box.write("model.py", "def f(x): return abs(x[0] - float(open('data/centre').read()))")
    box.write("data/centre", "0.25")
    job = "problem = {python = 'model.py:f', files = ['data'], dim = 1, bounds = [0, 1]}\nswarms.algorithm = 'auto'\n"
    kubelet = Kubelet(box, [])
    for budget, flag in [(100, ""), (200, "--resume")]:
        objects = render(box, f"{job}stop.evaluations = {budget}", f"--image {image} --workers 1 {flag}")
        kubelet.objects, kubelet.pods = objects, pod_specs(objects)
        workers = [kubelet.start("worker")]
        finish(kubelet, coordinator := kubelet.start("coordinator"), workers)
        result = json.loads(call("docker", "logs", coordinator))
        assert result["evaluations"] == result["generations"] * 2 + 2 == budget and result["best"]["value"] < 1e-6
    assert "PersistentVolumeClaim" not in [each["kind"] for each in objects]
    assert len((box.path / "volumes/data/run/evaluations.csv").read_text().splitlines()) == 201


def test_a_worker_that_has_missed_its_coordinator_is_replaced(box):
    spec = next(each for each in render(box, JOB, "--image i") if each["metadata"]["name"].endswith("-worker"))["spec"]
    rules = spec["podFailurePolicy"]["rules"]
    assert not [rule for rule in rules if 1 in rule.get("onExitCodes", {}).get("values", [])]
    assert spec["backoffLimitPerIndex"] >= 24


def test_the_pods_finish_a_study(box, image):
    kubelet = Kubelet(box, render(box, STUDY, f"--image {image} --workers 2"))
    workers = [kubelet.start("worker") for _ in range(2)]
    finish(kubelet, kubelet.start("coordinator"), workers)
    fetch(box, kubelet)
    box.ps2o("study input.toml --out local")
    tables = [
        [row.split(",")[:8] for row in Path(box.path, folder, "runs.csv").read_text().splitlines()]
        for folder in ["fetched", "local"]
    ]
    assert tables[0] == tables[1] and len(tables[0]) == 5


def test_bad_input_ends_the_coordinator_with_a_status_that_fails_its_job(box, image):
    objects = render(box, JOB, f"--image {image}")
    objects[0]["data"]["job.toml"] += "oops = 1\n"
    kubelet = Kubelet(box, objects)
    words, name, _ = kubelet.command("coordinator")
    call(*words)
    status = int(call("docker", "wait", name))
    rules = kubelet.find("Job", "ps2o-input-coordinator")["spec"]["podFailurePolicy"]["rules"]
    assert [rule["action"] for rule in rules if status in rule.get("onExitCodes", {}).get("values", [])] == ["FailJob"]
