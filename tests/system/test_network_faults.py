"""Hosts in network namespaces of the test's own, on a bridge that leads nowhere else."""

import os
import secrets

import pytest
from support import ENDLESS, PS2O, advancing, call, needs


class Hosts:
    """Host 1 has the coordinator. `workers` has each worker's host, and the address that it calls."""

    def __init__(self, box, workers, listen="0.0.0.0"):
        self.prefix, self.token = f"ps2o{secrets.token_hex(3)}-", secrets.token_hex(16)
        for host in range(5):
            call("ip", "netns", "add", self.prefix + str(host))
            box.cleanup.callback(call, "ip", "netns", "delete", self.prefix + str(host))
        self.ip(0, "link add switch up type bridge")
        for host in range(1, 5):
            self.ip(0, f"link add port{host} up master switch type veth peer name eth0 netns {self.prefix}{host}")
            address = f"2001:db8::{host}/64 nodad" if "[" in workers[-1][1] else f"192.0.2.{host}/24"
            for line in [f"address add {address} dev eth0", "link set eth0 up", "link set lo up"]:
                self.ip(host, line)
        box.write("job.toml", ENDLESS)
        line = f"coordinator job.toml --listen {listen}:7400 --workers {len(workers)} --out run"
        self.coordinator = box.start(*self.ps2o(1, line), PS2O_TOKEN=self.token)
        for host, address in workers:
            box.start(*self.ps2o(host, f"worker --coordinator {address}:7400"), PS2O_TOKEN=self.token)
        self.box = box

    def ip(self, host, line):
        call("ip", "-n", self.prefix + str(host), *line.split())

    def ps2o(self, host, line):
        return ["ip", "netns", "exec", self.prefix + str(host), PS2O, *line.split()]

    def ask(self, line):
        return call(*self.ps2o(1, line), check=False, cwd=self.box.path, env=os.environ | {"PS2O_TOKEN": self.token})

    def advancing(self, workers):
        return advancing(lambda: self.ask("status --json run"), workers)

    def finish(self):
        self.ask("stop run")
        assert self.coordinator.wait(60) == 0
        self.box.assert_undisturbed("run")


@pytest.fixture
def hosts(box):
    needs("ip", "bridge", root=True)
    return Hosts(box, [(host, "192.0.2.1") for host in range(2, 5)])


def test_a_link_cut_between_two_workers_that_both_reach_the_coordinator(hosts):
    hosts.advancing(3)
    # Isolated ports of a bridge reach every port but each other, and their packets vanish without a word.
    for host in [2, 3]:
        call("bridge", "-n", f"{hosts.prefix}0", "link", "set", "dev", f"port{host}", "isolated", "on")
    named = hosts.coordinator.says(r"the link between (.*) failed")[1]
    assert "192.0.2.2:" in named and "192.0.2.3:" in named
    hosts.coordinator.says("sits out")
    hosts.advancing(2)
    hosts.finish()


def test_a_worker_cut_off_wholly_and_then_back(hosts):
    hosts.advancing(3)
    hosts.ip(0, "link set port4 nomaster")
    hosts.coordinator.says(r"192\.0\.2\.4:\d+\) was silent")
    hosts.advancing(2)
    hosts.ip(0, "link set port4 master switch")
    hosts.advancing(3)
    hosts.finish()


@pytest.mark.parametrize(
    ("listen", "afar"), [("0.0.0.0", "192.0.2.1"), ("[::]", "192.0.2.1"), ("[::]", "[2001:db8::1]")]
)
def test_workers_that_reach_the_coordinator_on_loopback_are_reached_from_other_hosts(box, listen, afar):
    """Debian gives a host's own name the address 127.0.1.1."""
    needs("ip", root=True)
    if "[" in afar and not os.path.exists("/proc/net/if_inet6"):
        pytest.skip("this kernel has no IPv6")
    hosts = Hosts(box, [(1, "127.0.1.1"), (1, "127.0.1.1"), (2, afar), (2, afar)], listen)
    assert hosts.advancing(4)["recoveries"] == 0 and "warning" not in hosts.coordinator.log.read_text()
    hosts.finish()


def test_a_waiting_worker_leaves_the_coordinator_its_port(box):
    """With two free ports, the worker is offered the coordinator's: first to listen on, and then to call from."""
    needs("ip", root=True)
    name = f"ps2o{secrets.token_hex(3)}"
    call("ip", "netns", "add", name)
    box.cleanup.callback(call, "ip", "netns", "delete", name)
    inside, ports = ["ip", "netns", "exec", name], "/proc/sys/net/ipv4/ip_local_port_range"
    call(*inside, "ip", "link", "set", "lo", "up")
    call(*inside, "tee", ports, input="7399 7400")
    worker = box.start(*inside, PS2O, "worker", "--coordinator", "127.0.0.1:7400")
    worker.says("waiting up to|error")
    call(*inside, "tee", ports, input="32768 60999")
    line = "coordinator --problem sphere --generations 5 --listen 127.0.0.1:7400 --workers 1 --out run"
    call(*inside, PS2O, *line.split(), cwd=box.path)
    assert worker.wait(60) == 0
