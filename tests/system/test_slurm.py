"""deploy/slurm/ps2o.sbatch on a one-node Slurm of the test's own, on loopback."""

import os
import socket

import pytest
from support import ENDLESS, PS2O, ROOT, call, needs, wait_for


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def slurm(box):
    needs("slurmctld", "slurmd", "sbatch", "munged", root=True)
    node, home = socket.gethostname().split(".")[0], box.path
    (home / "key").write_bytes(os.urandom(64))
    (home / "key").chmod(0o600)
    files = [f"--{kind}={home}/{kind}" for kind in ["socket", "pid-file", "seed-file", "log-file"]]
    box.start("munged", "--foreground", "--force", f"--key-file={home}/key", *files)
    wait_for((home / "socket").exists)
    # A requeued job waits for its credential to expire, so that is kept short.
    config = f"""ClusterName=test
SlurmctldHost={node}(127.0.0.1)
SlurmctldPort={free_port()}
SlurmdPort={free_port()}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={home}/socket,cred_expire=5
SlurmUser=root
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
NodeName={node} NodeAddr=127.0.0.1 CPUs=4
PartitionName=main Nodes={node} Default=YES
"""
    settings = {
        "SLURM_CONF": str(box.write("slurm.conf", config)),
        "PS2O": PS2O,
        "PS2O_HOST": "127.0.0.1",
        "PS2O_LISTEN": "127.0.0.1",
    }
    box.start("slurmctld", "-D", **settings)
    box.start("slurmd", "-D", **settings)

    def command(*words, check=True):
        return call(*words, check=check, cwd=home, env=os.environ | settings).strip()

    def drain():
        command("scancel", "--partition=main")
        wait_for(lambda: not command("squeue", "--noheader"))

    wait_for(lambda: command("sinfo", "--noheader", "--format=%T", check=False) == "idle")
    box.cleanup.callback(drain)
    return command


def test_a_requeued_job_resumes_and_finishes(box, slurm):
    box.write("my job.toml", ENDLESS.replace("1e9", "8000"))
    number = slurm("sbatch", "--parsable", "--ntasks=3", ROOT / "deploy/slurm/ps2o.sbatch", "my job.toml", "run")
    wait_for((box.path / "run/checkpoint.prev.bin").exists)
    slurm("scontrol", "requeue", number)
    wait_for(lambda: "JobState=COMPLETED" in slurm("scontrol", "show", "job", number), 240)
    log = (box.path / f"slurm-{number}.out").read_text()
    assert "resuming from the checkpoint" in log and "on 3 workers" in log, log
    box.assert_undisturbed("run")

    box.write("bad.toml", "problem.builtin = 'spere'")
    number = slurm("sbatch", "--parsable", ROOT / "deploy/slurm/ps2o.sbatch", "bad.toml")
    wait_for(lambda: "ExitCode=2:0" in slurm("scontrol", "show", "job", number))
