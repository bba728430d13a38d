"""The simulator on three exponential servers in a line, at a load of 0.8."""

from harness import compare, in_turns, run, scenario_file, yardstick

JOBS = 60_000

# Eight jobs that go round three like servers keep each busy for 8/(8 + 2) of the time, and 8 − 2.4 of them wait.
LINE = {
    "algorithm": "delay-window",
    "duration": JOBS / 0.8,
    "servers": [{"name": name, "rate": 1, "service": "exponential"} for name in "abc"],
    "agents": [{"name": "source", "route": list("abc"), "queue_limit": 5.6}],
}


def thousands_of_visits(path):
    summary = run(path, "--sim")
    return summary["traffic"]["job"]["messages"] / summary["seconds"]["run"] / 1000


def measure():
    with scenario_file(LINE) as path:
        rates = in_turns(
            9,
            simpy=lambda: yardstick("simpy_line", JOBS, needs="simpy") / 1000,
            ours=lambda: thousands_of_visits(path),
            ciw=lambda: yardstick("ciw_line", JOBS // 2, needs="ciw") / 1000,
        )
    yield compare("our visits a second, against SimPy's", rates["ours"], rates["simpy"], "thousand", at_least=2)
    yield compare("our visits a second, against Ciw's", rates["ours"], rates["ciw"], "thousand", at_least=5)
