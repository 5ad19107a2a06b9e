"""Prints the seconds that a peer takes for 100 particles in 30 dimensions, without imports and set-up.

Arguments: PEER PROBLEM GENERATIONS
"""

import sys
import time
from collections.abc import Callable

import pygmo


def pagmo_pso(problem: str, generations: int) -> Callable[[], object]:
    population = pygmo.population(getattr(pygmo, problem)(30), 100, seed=1)
    algorithm = pygmo.algorithm(pygmo.pso(gen=generations, seed=1))
    return lambda: algorithm.evolve(population)


def islands(island: object, problem: str, generations: int) -> Callable[[], object]:
    """Ten islands on a ring, which migrate after every generation and keep their velocities."""
    algorithm, landscape = pygmo.pso(gen=1, memory=True), getattr(pygmo, problem)(30)
    archipelago = pygmo.archipelago(n=10, t=pygmo.ring(), udi=island, algo=algorithm, prob=landscape, pop_size=10)

    def evolve(count: int) -> None:
        archipelago.evolve(count)
        archipelago.wait_check()

    evolve(1)  # starts the threads or processes
    return lambda: evolve(generations)


def pyswarms_pso(problem: str, generations: int) -> Callable[[], object]:
    import numpy
    from pyswarms.single import GlobalBestPSO
    from pyswarms.utils.functions import single_obj

    reach = numpy.full(30, {"rosenbrock": 30, "rastrigin": 5.12}[problem])
    options = {"c1": 1.49445, "c2": 1.49445, "w": 0.729}
    swarm = GlobalBestPSO(100, 30, options, bounds=(-reach, reach), bh_strategy="nearest")
    return lambda: swarm.optimize(getattr(single_obj, problem), generations, verbose=False)


PEERS: dict[str, Callable[[str, int], Callable[[], object]]] = {
    "pso": pagmo_pso,
    "threads": lambda problem, generations: islands(pygmo.thread_island(), problem, generations),
    "processes": lambda problem, generations: islands(pygmo.mp_island(), problem, generations),
    "pyswarms": pyswarms_pso,
}

if __name__ == "__main__":
    work = PEERS[sys.argv[1]](sys.argv[2], int(sys.argv[3]))
    start = time.perf_counter()
    work()
    print(time.perf_counter() - start)
