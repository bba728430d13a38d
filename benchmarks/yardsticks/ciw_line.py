"""Ciw on three M/M/1 queues in a line, at a load of 0.8.

python benchmarks/yardsticks/ciw_line.py JOBS      prints the visits to a server in a second
"""

import sys
from time import perf_counter

import ciw

if __name__ == "__main__":
    ciw.seed(1)
    line = ciw.Simulation(
        ciw.create_network(
            number_of_servers=[1, 1, 1],
            arrival_distributions=[ciw.dists.Exponential(0.8), None, None],
            service_distributions=[ciw.dists.Exponential(1) for _ in range(3)],
            routing=[[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [0.0, 0.0, 0.0]],
        )
    )
    began_at = perf_counter()
    line.simulate_until_max_customers(int(sys.argv[1]))
    seconds = perf_counter() - began_at
    print(len(line.get_all_records()) / seconds)
