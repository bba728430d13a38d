"""`delay-window` on the cluster: `tandem` at ever higher speeds, for 6 s each."""

from harness import Line, run

SECONDS = 6
TOLERANCE = 0.03
STEP = 1.25


def measure():
    speed, highest, failures = 40.0, 0.0, []
    while len(failures) < 4:
        summary = run("tandem", "--algorithm", "delay-window", "--speed", speed, "--duration", SECONDS * speed)
        if summary["error"] > TOLERANCE:
            failures.append(any("fell behind" in warning for warning in summary["warnings"]))
        elif not failures:
            highest = summary["traffic"]["delay"]["messages"] / summary["seconds"]["run"]
        speed *= STEP
    yield Line(f"highest rate with error ≤ {TOLERANCE}", highest, "jobs/s")
    yield Line("faster runs that miss it, and do not warn", failures.count(False), "of 4", at_most=0)
