"""Runs on a real cluster, in which a program that knows only the protocol page plays an agent."""

import contextlib
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

from apportion.deploy import InputError, RunError, load, run
from apportion.deploy.outside import planning

from outside_program import DEMAND, HELLO, LEAVE, Program
from support import apportion, finish, rows, saved_position, share, simulate, table, until

LONG, EXHAUSTIVE, REALTIME = pytest.mark.long, pytest.mark.exhaustive, pytest.mark.realtime
CAPACITY = {"x": 6, "y": 3}
OPTIMUM = np.outer([1, 2, 3], [6, 3]) / 6  # weights divide each resource in proportion


def scenario(algorithm, b=None, rounds=60, **keys):
    agents = [{"weight": 1}, {"weight": 2} | (b or {}), {"weight": 3}]
    capacity = {"x": 1.5, "y": 1.2} if algorithm == "omega" else CAPACITY
    return share(agents, capacity, algorithm, rounds=rounds, **{"patience": 30} | keys)


def played(file, program=Program, names=("b",), **options):
    """Runs the scenario with outside programs, and returns the summary and the first program."""

    def play(name):
        until((path := Path("run/outside", f"{name}.toml")).exists)
        (player := program(path)).run()
        return player

    loaded = load(file)
    with ThreadPoolExecutor(len(names)) as pool:
        players = [pool.submit(play, name) for name in names]
        try:
            summary = run(loaded, outside=names, out="run", **options).summary
        except RunError as error:
            summary = error.result.summary
        return summary, [player.result() for player in players][0]  # noqa: RUF015, as each may raise


def sent_by(name):
    return sum(int(row["wire_bytes"]) for row in rows("run/links.csv") if row["from"] == name)


def warned(summary, words):
    return any(words in warning for warning in summary["warnings"])


def cases(default, long):
    """Every algorithm, with and without keys. Those that are not named are left to the exhaustive tests."""
    for name in ("aimd", "omega", "one-bit-price", "dual-gradient", "admm", "safe-price", "gossip", "masked"):
        for secure in (False, True):
            marks = () if (name, secure) in default else LONG if (name, secure) in long else EXHAUSTIVE
            yield pytest.param(name, secure, marks=marks)


@pytest.mark.parametrize(
    ("algorithm", "secure"),
    list(cases({("safe-price", True)}, {("omega", False), ("admm", True), ("gossip", True), ("masked", False)})),
)
def test_a_program_is_scored_by_what_it_took_and_counted_by_what_it_sent(algorithm, secure):
    file = scenario("admm", masked=True) if algorithm == "masked" else scenario(algorithm)
    summary, program = played(file, secure=secure)
    is_random, history = algorithm in ("aimd", "omega"), program.rules.history
    assert (summary["status"], summary["lost"], summary["dropped"], len(history)) == ("finished", [], {}, 61)
    assert table(summary["allocation"])[1] == pytest.approx(np.mean(history, axis=0) if is_random else history[-1])
    unsent_hello = (4 + 33 * secure) * (algorithm == "gossip")  # in the cluster it is "c" that dials "b"
    assert sent_by("b") == program.sent_bytes - unsent_hello
    basis = {"safe-price": "grants", "gossip": "trades"}.get(algorithm, "demands")
    counts = {"rounds_missed": 0, "rounds_out_of_bounds": 0, "refused": 0}
    assert summary["outside"] == [{"name": "b", "scored_by": basis} | counts]
    assert warned(summary, "no message says what") == (basis != "demands")
    assert not list(Path("run").glob("**/*.key"))
    if not is_random:  # so the page describes the built-in rule
        built_in = simulate(file).summary
        assert table(summary["allocation"]) == pytest.approx(table(built_in["allocation"]), rel=1e-6)
        assert summary["overshoot"] == pytest.approx(built_in["overshoot"])


@REALTIME
@pytest.mark.parametrize(("algorithm", "secure"), list(cases((), {("safe-price", False)})))
def test_on_the_wall_clock_too(algorithm, secure):
    keys = {"clock": "wall", "speed": 25} | ({"masked": True} if algorithm == "masked" else {})
    summary, program = played(scenario(algorithm.replace("masked", "admm"), **keys), secure=secure)
    history = program.rules.history
    assert (summary["status"], summary["lost"], summary["outside"][0]["refused"]) == ("finished", [], 0)
    scored = np.mean(history, axis=0) if algorithm in ("aimd", "omega") else history[-1]
    assert table(summary["allocation"])[1] == pytest.approx(scored, rel=0.01 * (algorithm == "safe-price") or None)


@EXHAUSTIVE
@pytest.mark.parametrize("algorithm", ["dual-gradient", "one-bit-price", "safe-price"])
@pytest.mark.parametrize("names", [("b",), ("a", "b", "c")])
def test_programs_that_come_and_go_give_the_result_of_the_built_in_agents(algorithm, names):
    file = scenario(algorithm, b={"join": 10, "leave": 40})
    summary, _ = played(file, names=names, processes=1)
    assert (summary["lost"], summary["dropped"]) == ([], {})
    assert summary["error"] == pytest.approx(simulate(file).error, rel=1e-4)


class Sloppy(Program):
    """A program whose encoder has no integers or binary, and which sends six bad messages in round 5."""

    def encode(self, message):
        code, *fields = message
        if code == DEMAND:
            fields[1] = np.frombuffer(fields[1]).tolist()
        return msgpack.packb([float(code), *(float(each) if type(each) is int else each for each in fields)])

    def before_round(self):
        bad = [DEMAND, 5, [1, 2]], [DEMAND, 5, [-1]], [DEMAND, 50, [1]], [DEMAND, 4, [9]], [50, 5, [1]]
        for payload in [b"\xc1", *map(msgpack.packb, bad)] * (self.round == 5):
            self.sockets["x-pool"].send(payload)


def test_nonsense_is_dropped_and_named_and_another_encoding_is_counted_as_sent():
    summary, program = played(scenario("dual-gradient"), Sloppy)
    assert summary["dropped"] == {"malformed": 4, "stale": 1, "outside_contract": 1}
    assert warned(summary, 'sent 6 messages that the run refused. The first was c1 to "x-pool": it is not one frame')
    assert table(summary["allocation"]) == pytest.approx(OPTIMUM, rel=1e-3)
    assert sent_by("b") == program.sent_bytes - 2 * 8  # a hello belongs to one link, so the proxy's own is counted


class Dying(Program):
    def before_round(self):
        self.is_done = self.round == 20


@REALTIME
@pytest.mark.parametrize(
    ("algorithm", "clock"),
    [
        pytest.param("dual-gradient", "lockstep", marks=LONG),
        *(pytest.param(name, "lockstep", marks=EXHAUSTIVE) for name in ("safe-price", "gossip")),
        *(pytest.param(name, "wall", marks=EXHAUSTIVE) for name in ("dual-gradient", "safe-price", "gossip")),
    ],
)
def test_a_program_that_dies_is_lost_from_its_first_missed_round(algorithm, clock):
    keys = {"clock": "wall", "speed": 40} if clock == "wall" else {}
    summary, _ = played(scenario(algorithm, rounds=150, patience=1.5, **keys), Dying)
    assert summary["status"] == "finished"
    assert summary["lost"] == [{"name": "b", "at": 20, "cause": "closed its connection"}]
    if algorithm != "gossip":  # in which a dead agent takes its share with it
        assert table(summary["phases"][-1]["allocation"]) == pytest.approx(np.outer([1, 3], [6, 3]) / 4, rel=0.01)


@EXHAUSTIVE
@REALTIME
def test_a_run_fails_when_its_only_agents_are_lost():
    summary, _ = played(scenario("dual-gradient", patience=0.5), Dying, names=("a", "b", "c"))
    assert summary["failure"].startswith("no agent was left from 20 on")


@EXHAUSTIVE
@REALTIME
@pytest.mark.parametrize("algorithm", ["dual-gradient", "safe-price"])
def test_a_program_that_hangs_with_its_sockets_open_is_lost(algorithm):
    class Hanging(Program):
        def before_round(self):
            self.is_done = self.round == 20 and until(Path("run/summary.json").exists)

    summary, _ = played(scenario(algorithm, patience=1), Hanging)
    assert summary["lost"] == [{"name": "b", "at": 20, "cause": "stopped answering"}]


@EXHAUSTIVE
@REALTIME
def test_a_program_that_stalls_and_comes_back_is_taken_back_and_reported():
    class Stalling(Program):
        def before_round(self):
            time.sleep(2.5 * (self.round == 20))

    summary, _ = played(scenario("dual-gradient", rounds=200, patience=1.5, clock="wall", speed=40), Stalling)
    assert summary["lost"] == []
    assert warned(summary, '"b" fell silent and came back')
    assert warned(summary, 'fell behind the clock: the timers of "b"')
    assert warned(summary, "what the agents took differs from what their servers heard")


@LONG
def test_a_program_that_ignores_its_maximum_does_not_converge_by_being_cheap():
    class Unbounded(Program):
        def before_round(self):
            self.rules.high = np.full(2, 6.0)

    summary, _ = played(scenario("dual-gradient", b={"max": 1}), Unbounded)
    assert summary["objective"] < summary["optimal_objective"]
    assert summary["converged"] is False
    assert warned(summary, '"b" took a share that its bounds do not allow')


@EXHAUSTIVE
def test_the_largest_demand_that_can_travel_is_scored_and_reported():
    class Greedy(Program):
        def encode(self, message):
            return msgpack.packb([*message[:2], struct.pack("<d", 1e150)] if message[0] == DEMAND else message)

    summary, _ = played(scenario("aimd"), Greedy)
    assert (summary["converged"], summary["overshoot"]) == (False, pytest.approx(1e150 / 3))
    assert Path("run/report.html").exists()


@EXHAUSTIVE
def test_an_agent_with_a_need_is_delivered_what_it_was_granted_until_it_leaves():
    class Charging(Program):
        def before_round(self):
            if sum(each[0] for each in self.rules.history) >= 20:
                self.settings["leave"] = self.round

        def __init__(self, path):
            Path(path).write_text(Path(path).read_text().replace('cost = "', 'cost = "x^2" # '))
            super().__init__(path)
            self.rules.best = lambda prices: self.rules.high

        def tell_all(self, *message):
            self.has_left = message[0] == LEAVE
            super().tell_all(*message)

    agents = [{"name": name, "need": {"x": 20}, "max": 2, "leave": 50} for name in "ab"]
    file = share(agents, None, "safe-price", rounds=60, round_seconds=3600, servers=[{"name": "s", "limit": {"x": 9}}])
    summary, program = played(file, Charging)
    assert program.has_left
    assert (summary["lost"], summary["delivery"]["delivered"]) == ([], pytest.approx(40))


def test_a_run_fails_when_no_program_comes(monkeypatch):
    monkeypatch.setattr(planning, "WAIT_SECONDS", 0.3)
    with pytest.raises(RunError, match=r'no program came to play "b" within 0\.3 s'):
        run(load(scenario("aimd")), outside="b", out="run", processes=1)


@EXHAUSTIVE
@REALTIME
@pytest.mark.parametrize(
    ("mistake", "words"),
    [("no SUB", 'nothing subscribed to "control-unit"'), ("id", "wrong routing id"), ("key", "a key that is not in")],
)
def test_a_program_that_dials_wrongly_is_told_how(monkeypatch, mistake, words):
    class Mistaken(Program):
        def run(self):
            if mistake == "id":
                self.keys["routing_id"] = "b"
            elif mistake == "key":
                self.keys["public"], self.keys["secret"] = (key.decode() for key in zmq.curve_keypair())
            self.sockets = {name: self.connect(link) for name, link in self.links.items()}
            for socket in self.sockets.values():
                with contextlib.suppress(zmq.Again):
                    socket.send(msgpack.packb([HELLO]), zmq.DONTWAIT)
            until(Path("run/summary.json").exists)
            self.context.destroy(0)

    monkeypatch.setattr(planning, "WAIT_SECONDS", 20)
    summary, _ = played(scenario("aimd"), Mistaken, secure=True)
    assert summary["failure"].startswith('the program that plays "b" did not get ready')
    assert words in summary["failure"]


@EXHAUSTIVE
def test_an_agent_of_a_users_algorithm_is_scored_by_its_demands():
    class Steady(Program):
        def is_due(self):
            return self.round == 0

        def hear_broadcast(self, code, round_number, message):
            self.play()

        def before_round(self):
            self.rules.share, self.rules.step = OPTIMUM[1], lambda: None

    summary, _ = played(scenario("dual_ascent:DualAscent"), Steady)
    assert (summary["lost"], summary["dropped"]) == ([], {})
    assert table(summary["allocation"])[1] == pytest.approx(OPTIMUM[1])


@EXHAUSTIVE
def test_the_folder_of_a_killed_launcher_still_says_who_played_outside(launch):
    class Stopping(Program):
        def before_round(self):
            self.is_done = self.round == 30 and until(lambda: saved_position("run") >= 29)
            if self.is_done:
                launcher.kill()

    launcher = launch("run", scenario("safe-price"), "--outside", "b", "--processes", 1, "--out", "run")
    until(Path("run/outside/b.toml").exists)
    Stopping("run/outside/b.toml").run()
    launcher.wait()
    apportion("report", "run")
    assert '"scored_by": "grants"' in Path("run/summary.json").read_text()


@EXHAUSTIVE
def test_a_proxy_is_started_by_hand_like_any_other_node(launch):
    file = scenario("admm")
    launcher = launch("run", file, "--outside", "b", "--nodes", "nodes", "--secure", "--out", "run", "--json")
    until(Path("run/outside/b.toml").exists)
    for node in Path("nodes").glob("*.toml"):
        launch("node", node)
    Program("run/outside/b.toml").run()
    assert finish(launcher)["error"] == pytest.approx(simulate(file).error, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "keys", "options", "words"),
    [
        ("bb", {}, {}, 'no agent is named "bb". Did you mean "b"'),
        ("x-pool", {}, {}, '"x-pool" is not an agent'),
        ("b", {}, {"sim": True}, "cannot be used with --sim"),
        ("b", {}, {"out": False}, "needs the cluster and a run folder"),
        ("b", {"faults": {"loss": 0.1}}, {}, "none can be injected into another program"),
        ("b", {"faults": {"crash": [{"name": "b", "at": 5}]}}, {}, "none can be injected into another program"),
        ("b", {"b": {"join": 99}}, {}, "after the run has ended"),
    ],
)
def test_what_cannot_be_played_is_refused_before_anything_starts(name, keys, options, words):
    with pytest.raises(InputError, match=words):
        run(load(scenario("aimd", **keys)), outside=[name], **options)
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("name", "algorithm", "words"),
    [
        ("workshop", None, "only an agent of a share algorithm"),
        ("cloud", "price_consensus:PriceConsensus", "no message"),
    ],
)
def test_an_algorithm_whose_messages_show_no_share_is_refused(name, algorithm, words):
    loaded = load(name, algorithm=algorithm)
    with pytest.raises(InputError, match=words):
        run(loaded, outside=loaded.problem.agents[:1])
