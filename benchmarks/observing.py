"""What observing and counting cost, and the memory of long runs.

The machine's noise is larger than this cost, so two runs cannot be told apart. It is summed where it arises instead.
In the simulator, a clock is read around each function that samples, reports, shows progress or saves the journal. A
count, or a note of one round's totals, is too quick for that, so one is timed in a loop and multiplied by their number.
On the cluster the observer's own processor time is added to those of the same roles, simulated with a role for each
agent, and to the time of noting each message in the logs of both ends of its link.
"""

import contextlib
import copy
import functools
import tempfile
import timeit
from collections import Counter
from pathlib import Path
from time import perf_counter, process_time
from unittest import mock

from harness import Line, PeakMemory, compare, run, scenario_file, tenants
from queues import LINE

from apportion.agents.share.agent_log import AgentLog
from apportion.cli.progress import run_progress
from apportion.deploy import load
from apportion.deploy.cluster.cluster import Cluster
from apportion.deploy.hooks import LauncherHooks
from apportion.deploy.journal import Journal, Setup
from apportion.deploy.runner import Options, Run
from apportion.deploy.simulator.simulator import Simulator
from apportion.protocol.messages.rounds import Tick
from apportion.protocol.messages.traffic import LinkCounter
from apportion.protocol.roles.rounds import round_of
from apportion.protocol.roles.timed import TimedRole
from apportion.protocol.roles.trace import Trace
from apportion.protocol.transport.link_log import LinkLog
from apportion.servers.share.meter_log import MeterLog

REPORTERS = [(Trace, "report"), (TimedRole, "stop")]  # what they return is worked out as it is read
OBSERVERS = [
    (AgentLog, "sample"),
    (MeterLog, "sample"),
    (MeterLog, "trace"),
    *((Simulator, name) for name in ("mark", "snapshot", "tell")),
]
COUNTERS = [(LinkCounter, "count"), (LinkCounter, "count_copies"), (Trace, "add"), (MeterLog, "add")]


class Stopwatch:
    def __init__(self, clock=perf_counter):
        self.seconds, self._clock = 0.0, clock

    def around(self, function, finish=lambda result: result):
        def timed(*arguments):
            began_at = self._clock()
            result = finish(function(*arguments))
            self.seconds += self._clock() - began_at
            return result

        return timed


def play(scenario, options, stopwatch=None):
    """The recording of a run whose progress is worked out, and whose journal is saved, as on the command line."""
    trial = Run(scenario, options)
    with run_progress(scenario) as show, tempfile.TemporaryDirectory() as folder:
        journal = Journal(Path(folder), Setup(trial.packs, False, {}, []), print)

        def progress(recording):
            journal.save_if_due(recording)
            show(recording, lambda: trial.distance(recording))

        with contextlib.closing(journal):
            return trial.record(LauncherHooks(stopwatch.around(progress) if stopwatch else progress), Path(folder))


def seconds_of(call):
    return min(timeit.repeat(call, number=10_000, repeat=3)) / 10_000


def counting_seconds(scenario, options):
    calls, examples = Counter(), {}

    def noting(function):
        def note(owner, first, *rest):
            calls[function, type(first)] += 1
            if (function, type(first)) not in examples:
                examples[function, type(first)] = functools.partial(function, copy.deepcopy(owner), first, *rest)
            return function(owner, first, *rest)

        return note

    with contextlib.ExitStack() as patches:
        for owner, name in COUNTERS:
            patches.enter_context(mock.patch.object(owner, name, noting(getattr(owner, name))))
        play(scenario, options)
    return sum(seconds_of(examples[kind]) * calls[kind] for kind in calls)


def simulated(scenario, processes=None):
    """The seconds of observing and counting, and those of the run."""
    options, stopwatch = Options(sim=True, processes=processes), Stopwatch()
    with contextlib.ExitStack() as patches:
        for owner, name in REPORTERS + OBSERVERS:
            finish = list if (owner, name) in REPORTERS else lambda result: result
            patches.enter_context(mock.patch.object(owner, name, stopwatch.around(getattr(owner, name), finish)))
        run_seconds = play(scenario, options, stopwatch).run_seconds
    return stopwatch.seconds + counting_seconds(scenario, options), run_seconds


def on_cluster(scenario):
    observer = Stopwatch(process_time)
    with mock.patch.object(Cluster, "_follow", observer.around(Cluster._follow)):
        recording = play(scenario, Options())
    log, messages = LinkLog(int), sum(tally.messages for tally in recording.traffic().values())
    logging = 2 * messages * seconds_of(lambda: log.note_sent("", perf_counter(), round_of(Tick(1))))
    return observer.seconds + logging + simulated(scenario, len(scenario.problem.agents))[0], recording.run_seconds


def peak_megabytes(rounds, *arguments):
    run("cloud", "--sim", "--rounds", rounds, *arguments, watch=(memory := PeakMemory()), every=0.02)
    return memory.of_all


def measure():
    with scenario_file(LINE) as line, tenants(60) as star:
        for what, (seconds, whole) in {
            "simulator, `cloud`": simulated(load("cloud")),
            "simulator, three queues": simulated(load(line)),
            "cluster, 60 processes": on_cluster(load(star)),
        }.items():
            yield Line(f"part of the time: {what}", 100 * seconds / whole, "%", at_most=10)
    yield compare(
        "memory at 10⁶ rounds, against that at 10⁴", [peak_megabytes(10**6)], [peak_megabytes(10**4)], "MB", at_most=1.1
    )
    moving = [[peak_megabytes(rounds, "--set", "agents.0.join=1")] for rounds in (10**6, 10**4)]
    yield compare("the same where agents join", *moving, "MB", at_most=1.5)
