"""`safe-price` on a made-up month of 1,000 cars, against the central rules of ACN-Sim on the same cars.

CHARGING_SCENARIO may name another scenario that `apportion import charging` has written with a constant limit.
"""

import contextlib
import importlib.util
import json
import math
import os
import random
import subprocess
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

from harness import COMMAND, ONE_THREAD, TIMEOUT_SECONDS, Line, compare, in_turns, run

CARS, DAYS, KILOWATTS = 1000, 30, 20


def made_up_log(cars, days):
    """Cars come at about 13:00 ± 3 hours, stay for about 3 hours, and need about 6 kWh."""
    chance, rows = random.Random(1), ["start,end,kWh"]
    for _ in range(cars):
        came = datetime(2026, 3, 1) + timedelta(days=chance.randrange(days), hours=chance.triangular(6, 20))
        hours = chance.lognormvariate(math.log(2.7), 0.45)
        need = min(chance.lognormvariate(math.log(5.5), 0.45), 6.6 * hours)
        rows.append(f"{came:%Y-%m-%d %H:%M},{came + timedelta(hours=hours):%Y-%m-%d %H:%M},{need:.2f}")
    return "\n".join(rows)


@contextlib.contextmanager
def month():
    if given := os.environ.get("CHARGING_SCENARIO"):
        yield Path(given)
        return
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "log.csv").write_text(made_up_log(CARS, DAYS), encoding="utf-8")
        flags = ["--days", str(DAYS), "--capacity", str(KILOWATTS), "-o", "month.toml"]
        subprocess.run([*COMMAND, "import", "charging", "log.csv", *flags], cwd=folder, check=True, capture_output=True)
        yield Path(folder, "month.toml")


def acn_sim(path, rule):
    if importlib.util.find_spec("acnportal") is None:
        return {"delivered": math.nan, "seconds": math.nan}
    command = [sys.executable, Path(__file__).with_name("yardsticks") / "acn_sim.py", path, rule]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=TIMEOUT_SECONDS, env=ONE_THREAD)
    return json.loads(done.stdout)


def measure():
    with month() as path:
        turns = in_turns(2, ours=lambda: run(path, "--sim"), theirs=lambda: acn_sim(path, "least-laxity"))
        others = {rule: acn_sim(path, rule) for rule in ("earliest-deadline", "round-robin")}
    delivery = turns["ours"][0]["delivery"]
    yield Line("safe-price: energy, against the best", 100 * delivery["delivered"] / delivery["best"], "%", at_least=97)
    yield Line("safe-price: most by which the limit is exceeded", 100 * turns["ours"][0]["overshoot"], "%", at_most=0)
    for rule, result in {"least-laxity": turns["theirs"][0], **others}.items():
        yield Line(f"{rule}: energy, against the best", 100 * result["delivered"] / delivery["best"], "%")
    ours, theirs = (
        [sum(each["seconds"].values()) for each in turns["ours"]],
        [each["seconds"] for each in turns["theirs"]],
    )
    yield compare("our time, against that of least-laxity", ours, theirs, "s", at_most=4)
