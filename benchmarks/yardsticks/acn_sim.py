"""ACN-Sim (Lee, Sharma, Johansson and Low) on the cars of a scenario, under one of its central rules.

python benchmarks/yardsticks/acn_sim.py SCENARIO RULE      prints the kWh delivered and the seconds taken, as JSON
"""

import json
import math
import sys
import tomllib
import warnings
from datetime import datetime
from pathlib import Path
from time import perf_counter

from acnportal import acnsim, algorithms

STEP_MINUTES = 5
VOLTS = 208
RULES = {
    "round-robin": lambda: algorithms.RoundRobin(algorithms.first_come_first_served),
    "earliest-deadline": lambda: algorithms.SortedSchedulingAlgo(algorithms.earliest_deadline_first),
    "least-laxity": lambda: algorithms.SortedSchedulingAlgo(algorithms.least_laxity_first),
}


def amperes(kilowatts):
    return kilowatts * 1000 / VOLTS


def cars_of(scenario):
    """Each stay is rounded to the nearest steps, and takes the first charger that is free."""
    steps, free_from = scenario["round_seconds"] / (60 * STEP_MINUTES), []
    for car in scenario["agents"]:
        arrival = round(car["join"] * steps)
        departure = max(round(min(car["leave"], scenario["rounds"] + 1) * steps), arrival + 1)
        charger = next((i for i, at in enumerate(free_from) if at <= arrival), len(free_from))
        free_from[charger : charger + 1] = [departure]
        need, battery = car["need"]["power"], acnsim.Battery(math.inf, 0, car["max"]["power"])
        yield acnsim.EV(arrival, departure, need, str(charger), car["name"], battery)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    scenario = tomllib.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
    cars, network = list(cars_of(scenario)), acnsim.ChargingNetwork()
    chargers = sorted({car.station_id for car in cars})
    for name in chargers:
        network.register_evse(acnsim.EVSE(name, max_rate=amperes(scenario["agents"][0]["max"]["power"])), VOLTS, 0)
    network.add_constraint(acnsim.Current(chargers), amperes(scenario["servers"][0]["limit"]["power"]), name="site")
    events = acnsim.EventQueue([acnsim.PluginEvent(car.arrival, car) for car in cars])
    simulator = acnsim.Simulator(
        network, RULES[sys.argv[2]](), events, datetime(2026, 1, 1), period=STEP_MINUTES, verbose=False
    )
    began_at = perf_counter()
    simulator.run()
    seconds = perf_counter() - began_at
    print(
        json.dumps(
            {"delivered": sum(min(car.energy_delivered, car.requested_energy) for car in cars), "seconds": seconds}
        )
    )
