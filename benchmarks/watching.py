"""What the live page of `--watch` costs a run, while another process loads it and follows every update.

The machine's noise is larger than this cost, so it is summed where it arises, as in `observing`. It is the processor
time of scoring, drawing and serving, over that of all the run's processes while they live. All of the scoring is
counted, although a run on a terminal does that for its progress bar anyway. The work of a browser is not counted.
"""

import contextlib
import os
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from time import thread_time
from unittest import mock

from harness import Line, tenants
from observing import Stopwatch

from apportion.deploy import load
from apportion.deploy.runner import Options, Run, execute
from apportion.deploy.watch.address import PageAddress
from apportion.deploy.watch.server import PageServer
from apportion.deploy.watch.watcher import Watcher

SECONDS = 20  # after which each run is interrupted
FOLLOWER = """
import http.client, sys
for path in ("/", "/events"):
    connection = http.client.HTTPConnection("127.0.0.1", int(sys.argv[1]))
    connection.request("GET", path)
    text = connection.getresponse().read()
print(text.count(b'"status": '), text.count(b"Results so far"))
"""


def watched(what, scenario, **options):
    drawing, serving, followers = Stopwatch(thread_time), Stopwatch(thread_time), []
    running = Stopwatch(lambda: sum(os.times()[:4]))  # with the children that have ended, which the follower has not

    def follow(notice):
        command = [sys.executable, "-c", FOLLOWER, re.search(r":(\d+)/", notice)[1]]
        followers.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))

    def progress(recording, distance):
        if recording.run_seconds > SECONDS:
            signal.raise_signal(signal.SIGINT)

    with contextlib.ExitStack() as stack:
        for name in ("__init__", "begin", "update", "note_end", "close"):
            stack.enter_context(mock.patch.object(Watcher, name, drawing.around(getattr(Watcher, name))))
        stack.enter_context(mock.patch.object(PageServer, "finish_request", serving.around(PageServer.finish_request)))
        stack.enter_context(mock.patch.object(Run, "record", running.around(Run.record)))
        out = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        chosen = Options(out=out, watch=PageAddress(), on_notice=follow, on_progress=progress, **options)
        execute(scenario, chosen)
    updates, scores = followers[0].communicate()[0].split()
    part = 100 * (drawing.seconds + serving.seconds) / running.seconds
    return Line(what, part, "%", at_most=5, detail=f"{updates} updates, {scores} with a new score")


def measure():
    yield watched("simulator, `cloud`", load("cloud", rounds=10**6), sim=True)
    yield watched("simulator, `workshop`", load("workshop", duration=10**5), sim=True)
    with tenants(60) as star, tenants(100_000) as crowd:
        yield watched("cluster, 60 processes", load(star, rounds=10**5))
        yield watched("cluster, 100,000 agents in 4 processes", load(crowd, rounds=10**5))
