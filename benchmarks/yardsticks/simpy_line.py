"""SimPy on three M/M/1 queues in a line, at a load of 0.8.

python benchmarks/yardsticks/simpy_line.py JOBS      prints the visits to a server in a second
"""

import random
import sys
from time import perf_counter

import simpy


def travel(world, line):
    for station in line:
        with station.request() as place:
            yield place
            yield world.timeout(random.expovariate(1))


def arrive(world, line, jobs):
    for _ in range(jobs):
        world.process(travel(world, line))
        yield world.timeout(random.expovariate(0.8))


if __name__ == "__main__":
    random.seed(1)
    jobs, world = int(sys.argv[1]), simpy.Environment()
    world.process(arrive(world, [simpy.Resource(world) for _ in range(3)], jobs))
    began_at = perf_counter()
    world.run()
    print(3 * jobs / (perf_counter() - began_at))
