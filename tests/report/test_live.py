"""What the live page says of a run in progress."""

import html
import json
import re

import pytest

from apportion.deploy import load
from apportion.deploy.runner import Options, Run
from apportion.deploy.simulator.simulator import Simulator
from apportion.problems.scoring.certificate import Certificate
from apportion.problems.scoring.recording import Cut, Loss, Recording, Silence
from apportion.problems.words import size
from apportion.report.live.page import LivePage

from support import share


class Paused:
    """A simulated run that has got so far."""

    def __init__(self, scenario, until, processes=None, **keys):
        loaded = load(scenario, **keys)
        self.run = Run(loaded, Options(sim=True, processes=processes))
        self.page = LivePage(loaded, self.run.plan, self.run.solution)
        self._simulator = Simulator(self.run.plan, loaded.conditions, count_as_unpacked=processes is None)
        self.recording = self._simulator.recording
        self._simulator.start()
        self.play(until)

    def play(self, until):
        while self.recording.reached < until:
            self._simulator.step(20)
            self._simulator.snapshot()
            self._simulator.tell()

    def parts(self):
        results = self.page.results(self.run.score_so_far(self.recording))
        self.page.lay_out_links(self.recording)
        return results | self.page.status(self.recording, "running")


def facts(parts):
    return dict(re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", parts["status"]))


def states(parts):
    return {html.unescape(name): state for name, state in re.findall("<bdi>(.*?)</bdi> <small>(.*?)<", parts["roles"])}


def charts(parts):
    found = re.findall(
        r'class="chart" role="img" aria-label="(.*?)"></div>\n<script.*?>(.*?)</script>', parts["results"]
    )
    return {title: {trace["name"]: trace["y"] for trace in json.loads(figure)["data"]} for title, figure in found}


def test_the_figures_are_those_of_the_known_optimum():
    """Costs of x² and 2x² share 6 as 4 and 2, which the price method reaches."""
    paused = Paused(share(["x^2", "2 * x^2"], algorithm="dual-gradient"), 100)
    parts = paused.parts()
    assert states(parts) == dict.fromkeys(["control-unit", "x-pool", "a", "b"], "up")
    assert re.match("(0%|under 0.0001%), as scored up to round 10", facts(parts)["From the optimum"])
    assert facts(parts)["Sent so far"].startswith(f"{size(paused.recording.wire_bytes())} on the wire: signal")
    use = charts(parts)["Use of x, by server"]
    assert (use["x-pool"][-1], set(use["capacity: x-pool"])) == (6, {6})
    signals = set(re.findall("<title>([^<]*) → ([^<]*): (?:signal|use)", parts["links"]))
    stars = {pair for agent in "ab" for pair in ((agent, "x-pool"), ("control-unit", agent))}
    assert signals == {("x-pool", "control-unit"), *stars}


@pytest.mark.parametrize(
    ("name", "until", "use"),
    [
        ("district", 10, "Use of power"),
        ("tandem", 2, "Rate, by server"),
        ("racks", 5, "Use against capacity"),
        ("parallel", 20, "Jobs present"),
        ("hotspot", 200, "Slots"),
    ],
)
def test_every_kind_of_problem_shows_its_links_its_use_and_its_distance(name, until, use):
    parts = Paused(name, until).parts()
    assert (set(states(parts).values()), 'class="edge"' in parts["links"]) == ({"up"}, True)
    assert re.match(r"[\d.,]+%", facts(parts)["From the optimum"])
    assert use in " ".join(charts(parts))
    assert "<h3>Servers</h3>" in parts["results"]


def test_a_crashed_role_is_down_until_it_is_back():
    paused = Paused(share(["x^2", "x^2"], faults={"crash": [{"name": "b", "at": 20, "back_at": 60}]}), 30)
    parts = paused.parts()
    assert (states(parts)["b"], facts(parts)["Roles"], "✗ b" in parts["links"]) == ("down", "1 down, 3 up", True)
    assert re.findall("<td.*?>(.*?)</td>", parts["roles"]) == ["crash", "b", "20", "now"]
    paused.play(70)
    parts = paused.parts()
    assert (facts(parts)["Roles"], "✗" in parts["links"]) == ("4 up", False)
    assert re.findall("<td.*?>(.*?)</td>", parts["roles"]) == ["crash", "b", "20", "60"]


def test_of_many_roles_those_in_trouble_are_listed_first_and_marked_in_their_group():
    paused = Paused(share([{"cost": "x^2", "count": 220}], algorithm="aimd"), 0, processes=220)
    paused._simulator.step(1000)
    paused.play(1)
    paused.recording.roles["a-219"].loss = Loss(1, "was killed")
    paused.recording.silences += [Silence(["a-220"], 1), Silence(["a-1"], 0, 1)]
    paused.recording.cuts.append(Cut("a-2", "x-pool", 1))
    parts = paused.parts()
    assert list(states(parts).items())[:3] == [("a-219", "lost"), ("a-220", "silent"), ("control-unit", "up")]
    assert (len(states(parts)), "And 22 more" in parts["roles"]) == (200, True)
    assert "213 more: 1 lost, 1 silent" in parts["links"]
    assert "<td>cut</td><td>a-2 to x-pool</td>" in parts["roles"]


def test_a_large_pack_is_one_entry_and_all_its_agents_count():
    parts = Paused(share([{"cost": "x^2", "count": 20_000}], algorithm="aimd"), 3).parts()
    assert (list(states(parts))[-1], facts(parts)["Roles"]) == ("a-1 and 19,999 more", "20,002 up")


def test_roles_that_have_not_been_heard_are_starting_and_the_recording_does_not_gain_them():
    paused, recording = Paused(share(["x^2", "x^2"]), 10, processes=2), Recording("cluster")
    recording.roles["a"] = paused.recording.roles["a"]
    paused.page.lay_out_links(recording)
    parts = paused.page.status(recording, "running")
    assert (facts(parts)["Roles"], facts(parts)["From the optimum"]) == ("3 starting, 1 up", "not known yet")
    assert (list(recording.roles), "a → x-pool" in parts["links"]) == (["a"], True)


def test_no_distance_is_given_from_an_optimum_that_is_not_proven():
    paused = Paused(share(["x^2", "2 * x^2"]), 10)
    paused.run.solution.certificate = Certificate(violation=0, gap=0.1)
    parts = paused.parts()
    assert facts(parts)["From the optimum"] == "not judged, as the optimum is not proven"
    assert list(charts(parts)) == ["Use of x, by server"]
