"""The four variants on all 17 problems, against a plain scalar implementation that was written apart from ps2o."""

import csv
import json
import math
import os
import statistics
import subprocess
import time
from collections import defaultdict

import harness
from harness import PS2O, show, started

VARIANTS = ["s", "r", "sr", "rs"]
RUNS = 30

# The other implementation's 30 runs of each variant: how many reached 0, or the median, or for `sin` the mean.
ZEROS: dict[str, list[float | None]] = {
    "sphere": [30, 30, 30, 30],
    "different-powers": [30, 30, 30, 30],
    "griewank": [11, 25, 21, 16],
    "weierstrass, 2000": [None, 17, 16, None],
    "composition": [18, 25, 25, 17],
    "zebra3": [3, 12, 10, 2],
    "clerc3a": [30, 30, 30, 30],
    "clerc3b": [30, 30, 30, 30],
    "peaks": [30, 30, 30, 30],
}
MEDIANS: dict[str, list[float | None]] = {
    "rosenbrock": [3e-28, 9e-15, 2e-21, 1e-20],
    "quadric": [3e-117, 7e-57, 8e-76, 1e-92],
    "ackley": [8e-15, 4e-15, 4e-15, 8e-15],
    "rastrigin": [35.8, 26.9, 36.8, 37.8],
    "weierstrass, 2000": [1.8, None, None, 1.7],
    "goldberg3": [2.1, 2.0, 2.1, 2.0],
    "bipolar6": [2.8, 3.2, 3.0, 3.0],
    "muehlenbein5": [3.5, 2.5, 3.0, 3.5],
}
MEANS: dict[str, list[float | None]] = {"sin": [0.014, 0.003, 0.010, 0.017]}


def study(grid: str, runs: int) -> tuple[dict[tuple[str, str], list[float]], float, float]:
    """The final values by problem and variant, the seconds, and the peak memory in MB."""
    file, folder = harness.scratch / "study.toml", harness.new_folder()
    file.write_text(f'runs = {runs}\n[grid]\n{grid}\n"swarms.variant" = {json.dumps(VARIANTS)}\n')
    start, peak = time.perf_counter(), 0.0
    with started([PS2O, "study", str(file), "--out", folder]) as process:
        while process.poll() is None:
            peak = max(peak, harness.megabytes(process.pid))
            time.sleep(0.05)
    seconds, values = time.perf_counter() - start, defaultdict(list)
    with open(os.path.join(folder, "runs.csv")) as table:
        for row in list(csv.reader(table))[1:]:
            values[row[1], row[2]].append(float(row[4]))
    return values, seconds, peak


def fisher(ours: int, theirs: int) -> float:
    """The two-sided p of Fisher's exact test, for two counts out of RUNS."""
    ways = [math.comb(RUNS, k) * math.comb(RUNS, ours + theirs - k) for k in range(ours + theirs + 1)]
    return sum(count for count in ways if count <= ways[ours]) / sum(ways)


def variants() -> None:
    names = [entry["name"] for entry in json.loads(subprocess.check_output([PS2O, "problems", "--json"]))]
    values, seconds, peak = study(f'"problem.builtin" = {json.dumps(names)}', RUNS)
    show(f"{len(values) * RUNS} runs at the paper's lengths", f"{seconds:.0f} s, {peak:.0f} MB", "180 s")
    tiny = 'case = [{problem.builtin = "sphere", stop.generations = 20}]'
    show("memory for 400 short runs and for 8,000", " and ".join(f"{study(tiny, n)[2]:.0f} MB" for n in [100, 2000]))
    values |= study('case = [{name = "weierstrass, 2000", problem.builtin = "f9", stop.generations = 2000}]', RUNS)[0]

    differing: list[str] = []
    blank: list[float | None] = [None] * len(VARIANTS)
    for (problem, variant), found in values.items():
        column = VARIANTS.index(variant)
        if (zeros := ZEROS.get(problem, blank)[column]) is not None:
            figure, p = f"{found.count(0)}/30 at 0 against {zeros}/30", fisher(found.count(0), int(zeros))
        elif (median := MEDIANS.get(problem, blank)[column]) is not None:
            # Mood's median test. Their median is rounded, so values that round to it count on neither side.
            digits = 0 if median < 1e-3 else 2
            rounded = [float(f"{value:.{digits}e}") for value in found]
            most = max(sum(value < median for value in rounded), sum(value > median for value in rounded))
            figure, p = f"median {statistics.median(found):.3g} against {median}", fisher(max(most, 15), 15)
        elif (mean := MEANS.get(problem, blank)[column]) is not None:
            # A run is at 0 or in a local minimum near 0.104, so a mean is a count of runs.
            stuck = sum(value > 0.05 for value in found)
            figure, p = f"mean {statistics.mean(found):.3f} against {mean}", fisher(stuck, round(mean * RUNS / 0.104))
        else:
            continue
        show(f"{problem}, {variant}", f"{figure}, p = {p:.2g}")
        differing += [f"{problem} {variant}"] * (p < 0.01)
    show("cells that differ at p < 0.01", ", ".join(differing) or "none")


def auto() -> None:
    """`auto` on the paper's problems, shifted, with the paper's largest budget."""
    for number in range(1, 14):
        flags = f"--problem f{number} --algorithm auto --evaluations 1e6 --target 1e-8 --in-process"
        results = [harness.run(f"{flags} --instance {instance} --seed {instance}") for instance in range(1, 11)]
        solved = sum(result["stop_reason"] == "target" for result in results)
        show(
            f"f{number}",
            f"{solved}/10 below 1e-8, at most {max(result['evaluations'] for result in results)} evaluations",
        )
