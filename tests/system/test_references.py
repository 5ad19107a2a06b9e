"""ps2o's graph measures, statistics and export against the packages that researchers use."""

import csv
import json
import statistics
import sys

import pytest
from support import PS2O, call

numpy = pytest.importorskip("numpy")

GRAPHS = (
    "ring ring:3 one-way-ring:2 star hub torus torus:3 hypercube random-regular:3 small-world:2,0.3 scale-free none"
)


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def assert_measures(ours, graph):
    networkx = pytest.importorskip("networkx")
    connected = networkx.is_strongly_connected(graph.to_directed())
    degrees = [degree for _, degree in graph.to_directed().in_degree]
    assert (ours["edges"], ours["connected"]) == (graph.number_of_edges(), connected)
    assert (ours["min_degree"], ours["max_degree"]) == (min(degrees), max(degrees))
    assert ours["diameter"] == (networkx.diameter(graph) if connected else None)
    assert ours["mean_path_length"] == pytest.approx(
        networkx.average_shortest_path_length(graph) if connected else None
    )
    assert ours["clustering"] == pytest.approx(networkx.average_clustering(graph.to_undirected()))


@pytest.mark.parametrize("nodes", [8, 64])
def test_graphs_against_networkx(box, nodes):
    networkx = pytest.importorskip("networkx")
    side = round(nodes ** (1 / 3))
    known = {
        "ring:3": networkx.circulant_graph(nodes, [1, 2, 3]),
        "hub": networkx.star_graph(nodes - 1),
        "torus:3": networkx.grid_graph([side] * 3, periodic=True),
        "hypercube": networkx.hypercube_graph(nodes.bit_length() - 1),
    }
    for name in GRAPHS.split():
        ours = json.loads(box.ps2o(f"topology {name} --swarms {nodes} --json"))
        graph = networkx.empty_graph(nodes, networkx.DiGraph if ours["directed"] else networkx.Graph)
        graph.add_edges_from(ours["edge_list"])
        assert_measures(ours, graph)
        assert name not in known or networkx.is_isomorphic(graph, known[name])


def test_edge_lists_that_networkx_writes(box):
    networkx = pytest.importorskip("networkx")
    for graph in [networkx.karate_club_graph(), networkx.les_miserables_graph()]:
        for write in [networkx.write_edgelist, networkx.write_weighted_edgelist]:
            for delimiter in [" ", ",", "\t"]:
                write(graph, box.path / "graph.edgelist", delimiter=delimiter)
                assert_measures(json.loads(box.ps2o("topology graph.edgelist --json")), graph)


# Few runs and many; sphere has no ties and ends near 1e-300, and the bit problems have plenty.
@pytest.mark.parametrize("runs", [10, 30, 55])
def test_statistics_against_scipy(box, runs):
    stats = pytest.importorskip("scipy.stats")
    cases = """{name = "sphere", problem = {builtin = "sphere", dim = 2, bounds = [-1e-148, 1e-148]}},
        {name = "goldberg3", problem = {builtin = "goldberg3", dim = 30}},
        {name = "easy", problem = {builtin = "f15", dim = 3}}"""
    grid = f"[grid]\ncase = [{cases}]\nswarms.variant = ['s', 'r', 'sr', 'rs']"
    box.write("study.toml", f"runs = {runs}\njob = {{stop.generations = 10, swarms.count = 4}}\n{grid}")
    box.ps2o("study study.toml --out study")
    values, summary = {}, rows(box.path / "study/summary.csv")
    for row in rows(box.path / "study/runs.csv"):
        values.setdefault(row["cell"], []).append(float(row["value"]))
    assert 0 < float(summary[0]["std"]) < 1e-295
    for row in summary:
        found = values[row["cell"]]
        expected = [statistics.mean(found), statistics.stdev(found), *numpy.quantile(found, [0.25, 0.5, 0.75])]
        assert [float(row[name]) for name in ["mean", "std", "q1", "median", "q3"]] == pytest.approx(
            expected, rel=1e-12, abs=0
        )

    pairwise = rows(box.path / "study/pairwise.csv")
    assert len(pairwise) == 18
    for row in pairwise:
        a, b = values[row["cell_a"]], values[row["cell_b"]]
        expected = (0, 1) if a == b else tuple(stats.wilcoxon(a, b))
        assert (float(row["statistic"]), float(row["p"])) == pytest.approx(expected, rel=1e-8)
        assert float(row["a12"]) == pytest.approx(stats.mannwhitneyu(b, a).statistic / runs**2)
        family = sorted(float(other["p"]) for other in pairwise if other["problem"] == row["problem"])
        holm = max((6 - step) * p for step, p in enumerate(family) if p <= float(row["p"]))
        assert float(row["p_holm"]) == pytest.approx(min(1, holm))

    ranks = numpy.array([float(row["rank"]) for row in summary]).reshape(3, 4)
    friedman = rows(box.path / "study/friedman.csv")
    assert list(ranks[2]) == [2.5] * 4
    assert [float(row["mean_rank"]) for row in friedman] == pytest.approx(ranks.mean(axis=0))
    assert (float(friedman[0]["statistic"]), float(friedman[0]["p"])) == pytest.approx(
        tuple(stats.friedmanchisquare(*ranks.T))
    )


def test_the_export_loads_in_iohinspector(box):
    iohinspector = pytest.importorskip("iohinspector")
    grid = "[grid]\nproblem.builtin = ['sphere', 'peaks']\nswarms.upper = ['ring', 'star']"
    box.write("study.toml", f"runs = 3\njob.stop.generations = 150\n{grid}")
    box.ps2o("study study.toml --out study")
    manager = iohinspector.DataManager()
    manager.add_folder(str(box.path / "study/ioh"))
    data = manager.load(monotonic=False, include_meta_data=True)
    loaded = [
        (run["function_name"][0], run["algorithm_name"][0], run["raw_y"].min()) for _, run in data.group_by("data_id")
    ]
    expected = [
        (row["problem.builtin"], row["swarms.upper"], float(row["value"])) for row in rows(box.path / "study/runs.csv")
    ]
    assert sorted(loaded) == sorted(expected)
    assert (data["evaluations"].min(), data["evaluations"].max()) == (1, 15100)


def test_numpy_results_with_the_active_virtual_environment(box):
    results = """[np.float64(1.5), np.float32(1.5), np.int64(3), np.array([2.0]), np.array(np.nan),
        (np.float16(1), np.array([0.5, -1]))]"""
    box.write("model.py", f"import numpy as np\ndef f(x): return {results}[int(x[0])]")
    line = "eval --python model.py:f --dim 1 --bounds 0:5 --json"
    points = "".join(f"[{index}]\n" for index in range(6))
    printed = call(
        PS2O,
        *line.split(),
        input=points,
        cwd=box.path,
        env={"VIRTUAL_ENV": sys.prefix, "PS2O_PYTHON": "" if sys.prefix != sys.base_prefix else sys.executable},
    )
    answers = [json.loads(line) for line in printed.splitlines()]
    assert [answer["value"] for answer in answers] == [1.5, 1.5, 3, 2, None, 1] and answers[5]["violation"] == 0.5
