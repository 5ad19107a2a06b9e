"""Crashes, slow workers and slow networks. All traffic stays on loopback."""

import os
import random
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import harness
from harness import (
    PEERS,
    PS2O,
    Json,
    listening,
    medians,
    megabytes,
    new_folder,
    result_of,
    run,
    same_answer,
    show,
    started,
    status_past,
    status_when,
    worker_pids,
)
from speed import wall

ENDLESS = "--seed 1 --problem rosenbrock --dim 1000 --generations 1e9"


@contextmanager
def coordinator(flags: str, workers: int) -> Iterator[tuple["subprocess.Popen[str]", str, list[str]]]:
    """The process, its folder, and the command that starts a worker for it."""
    folder = new_folder()
    words = [PS2O, "coordinator", "--listen", "127.0.0.1:0", "--workers", str(workers), "--json", "--out", folder]
    with started(words + flags.split(), f"{folder}.log") as process:
        yield process, folder, [PS2O, "worker", "--allow-command", "--coordinator", listening(f"{folder}.log")]


def running_again(folder: str, before: Json) -> Json:
    """Waits until every worker of a later epoch has reported a generation."""

    def advancing(now: Json) -> bool:
        rates = [worker["generations_per_second"] for worker in now["workers"] if worker["swarms"]]
        return bool(now["epoch"] > before["epoch"] and rates and all(rates))

    return status_when(folder, advancing)


def recovery() -> None:
    def after(which: signal.Signals, spares: int) -> float:
        with coordinator(ENDLESS, 10 + spares) as (_, folder, worker), ExitStack() as stack:
            for _number in range(10 + spares):
                stack.enter_context(started(worker))
            before = status_past(folder, 100)
            start = time.perf_counter()
            os.kill(worker_pids(before)[3], which)
            running_again(folder, before)
            return time.perf_counter() - start

    times = medians({"crash": partial(after, signal.SIGKILL, 1), "silent": partial(after, signal.SIGSTOP, 0)}, 3)
    show("running again after a crash, with a spare", f"{times['crash']:.2f} s", "2 or less")
    show("running again after a silent loss, without one", f"{times['silent']:.1f} s", "15 or less")

    job = "--problem rosenbrock --swarms 100 --generations 50000 --workers 2 --set cluster.checkpoint="
    times = medians({interval: partial(wall, job + interval) for interval in ["3s", "100ms", "1h"]}, 5)
    show("checkpoints every 3 s, the default, against none", f"{times['3s'] / times['1h'] - 1:+.1%}", "2% or less")
    show("every 100 ms", f"{times['100ms'] / times['1h'] - 1:+.1%}")


SLEEPER = """import os, time
def f(x):
    time.sleep(float(os.environ["PAUSE"]))
    return sum(v * v for v in x)
"""


def slow_worker() -> None:
    (harness.scratch / "model.py").write_text(SLEEPER)

    def rate(flags: str, pauses: list[str]) -> float:
        job = f"--dim 10 --bounds -5:5 --python model.py:f --swarms {len(pauses)} {flags}"
        with coordinator(job, len(pauses)) as (process, _, worker), ExitStack() as stack:
            for pause in pauses:
                stack.enter_context(started(worker, PAUSE=pause, PS2O_PYTHON=sys.executable))
            result = result_of(process)
        return float(result["evaluations"] / result["seconds"])

    mixed = ["0.05"] + 9 * ["0.005"]
    alone = rate("--upper none --generations 200", mixed[1:]) + rate("--generations 20", mixed[:1])
    show("nine fast workers and a slow one, each on its own", f"{alone:.0f} evaluations a second")
    show("async", f"{rate('--set exchange.mode=async --generations 200', mixed) / alone:.0%} of that", "85%")
    show("lock-step", f"{rate('--generations 20', mixed) / alone:.0%} of that")


def soak() -> None:
    folder, chance, memory = new_folder(), random.Random(1), []
    with started(
        [PS2O, "run", *ENDLESS.split(), "--set", "cluster.checkpoint=300ms", "--json", "--out", folder]
    ) as process:
        state = status_past(folder, 0)
        for _ in range(100):
            time.sleep(chance.uniform(0, 0.5))
            os.kill(chance.choice(worker_pids(state)), signal.SIGKILL)
            state = running_again(folder, state)
            memory.append(megabytes(process.pid, "VmRSS"))
        subprocess.run([PS2O, "stop", folder], check=True, stdout=subprocess.DEVNULL)
        result = result_of(process)
    same = same_answer(result, folder, run(ENDLESS.replace("1e9", str(result["generations"])) + " --in-process"))
    show(f"{result['recoveries']} recoveries in {result['generations']} generations", f"bit-identical: {same}")
    thirds = [statistics.median(memory[at : at + 33]) for at in (1, 34, 67)]
    show("the coordinator's memory in each third", ", ".join(f"{third:.0f} MB" for third in thirds), "flat")


def delayed(flags: str, milliseconds: int) -> Json:
    """A run on ten workers, with a proxy in front of each that delays both directions."""
    with coordinator(flags, 10) as (process, folder, worker), ExitStack() as stack:
        for number in range(10):
            if milliseconds == 0:
                stack.enter_context(started(worker))
                continue
            proxy, log = stack.enter_context(started([PEERS, "delay", str(milliseconds)])), f"{folder}.{number}.log"
            assert proxy.stdin and proxy.stdout
            stack.enter_context(started([*worker, "--advertise", proxy.stdout.readline().strip()], log))
            print(listening(log), file=proxy.stdin, flush=True)
        return result_of(process)


def latency() -> None:
    modes = {"lock-step": "lag=0", "lag 1": "lag=1", "lag 4": "lag=4", "lag 16": "lag=16", "async": "mode=async"}
    job = "--problem sphere --instance 1 --target 1e-8 --generations 200000 --set exchange."
    for milliseconds in [0, 1, 10]:
        rounds = [
            {name: delayed(f"--seed {seed} {job}{key}", milliseconds) for name, key in modes.items()}
            for seed in range(1, 6)
        ]
        for name in modes:
            results = [one[name] for one in rounds]
            seconds, generations = (
                statistics.median(result[key] for result in results) for key in ["seconds", "generations"]
            )
            reached = sum(result["stop_reason"] == "target" for result in results)
            figure = f"{seconds:5.2f} s to 1e-8 ({reached}/5), {generations:.0f} generations"
            show(f"{milliseconds} ms, {name}", f"{figure}, {generations / seconds:.0f} a second")
