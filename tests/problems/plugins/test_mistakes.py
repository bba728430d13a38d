"""A mistake in a user's algorithm gets a message that names it. Each case is an example with one edit."""

import sys
import uuid
from pathlib import Path

import pytest

from apportion.deploy import InputError, RunError, load, run

from support import TESTS, flow, share

EXAMPLES = {"dual_ascent": "DualAscent", "price_consensus": "PriceConsensus", "little_pacing": "LittlePacing"}

BEFORE_THE_START = [
    ("dual_ascent", 'name = "dual-ascent"', "name = None", "`name` must be text"),
    ("dual_ascent", "Parameter(float, 0.2, above=0)", "0.2", "the parameter `gain` is 0.2, but must be declared"),
    ("dual_ascent", "Parameter(float, 0.2, above=0)", "Parameter(0.2)", "`gain` needs a type as its first argument"),
    ("dual_ascent", "0.2, above=0", "-1, above=0", "parameters.gain: its default must be"),
    ("dual_ascent", '"penalty": Parameter', '"rho": Parameter', "nothing gives PriceTaker its field `penalty`"),
    ("dual_ascent", "Message, tag=100", "Message, tag=8", "have the code 8"),
    ("dual_ascent", "Message, tag=100", "Message", "Prices"),
    ("dual_ascent", "tuple[Number, ...]", "dict", "values"),
    ("dual_ascent", "    round: Whole\n", "", "the first field of Prices must be `round: Whole`"),
    ("dual_ascent", "Kind.CONTROL_UNIT, Prices", '"unit", Prices', "each entry must be AllowedMessage"),
    ("dual_ascent", "Kind.CONTROL_UNIT, Prices", "Kind.AGENT, Prices", "Agents talk to each other in a PeerAlgorithm"),
    ("dual_ascent", "signal = Prices", "signal = Load", "PriceTaker.signal must name the broadcast"),
    ("dual_ascent", "return RoleSpec(PriceTaker)", "return PriceTaker", "must return RoleSpec"),
    ("dual_ascent", "RoleSpec(PriceTaker)", "RoleSpec(PriceSetter)", "must name a class that extends RoundAgent"),
    ("dual_ascent", '{"capacity": capacity', '{"capacty": capacity', 'Did you mean "capacity"?'),
    ("dual_ascent", '{"capacity": capacity', '{"capacity": len', "a setting can hold only numbers"),
    ("dual_ascent", "def agent(self, parameters)", "def agent(self)", "DualAscent.agent() takes 1 positional"),
    ("dual_ascent", "def step(", "def update(", "PriceTaker lacks the method step"),
    ("dual_ascent", "@dataclass(kw_only=True)\nclass PriceTaker", "class PriceTaker", "it needs @dataclass"),
    ("price_consensus", "for hop in (1, 4, 16)]", "for hop in (1,)] + [(0, 1)]", "pairs of agents' names"),
    ("price_consensus", "Opinion, Kind.AGENT", "Opinion, Kind.CONTROL_UNIT", "Opinion must go to an agent"),
]

IN_A_RULE = [
    ("dual_ascent", "signal.values", "signal.prices", "in PriceTaker.hear at"),
    ("dual_ascent", "if self.prices:", "assert self.round < 3\n        if self.prices:", "`assert self.round < 3`"),
    ("dual_ascent", "self.best_share(self.prices, self.penalty)", "1.0", "share"),
    ("dual_ascent", "self.best_share(self.prices, self.penalty)", "[1.0, 2.0]", "share"),
    ("dual_ascent", "self.best_share(self.prices, self.penalty)", "[None]", "share"),
    ("dual_ascent", "self.best_share(self.prices, self.penalty)", '[float("nan")]', "amounts must be finite"),
    ("dual_ascent", "best_share(self.prices,", "best_share(self.prices * 2,", "best_share needs 1 prices"),
    ("dual_ascent", "[Prices(self.round, tuple(self.prices))]", "Prices(self.round, (1.0,))", "PriceSetter.signals"),
    ("dual_ascent", "Prices(self.round,", "Prices(self.round + 1,", "whose `round` is `self.round`"),
    ("dual_ascent", "tuple(self.prices))]", '("high",))]', "values must be a tuple, each a finite number"),
    ("dual_ascent", "[Prices(self.round,", "[Load(self.round,", "load"),
    ("price_consensus", "        super().__post_init__()\n", "", "super().__post_init__()"),
    (
        "price_consensus",
        "return Opinion(self.round, tuple(self.prices), tuple(self.integrals))",
        "return 1",
        "returned 1",
    ),
    ("little_pacing", "        return []\n", "", "returned None"),
    ("little_pacing", "[self.send_job(), ", "[self.send_job, ", "effect"),
    ("little_pacing", 'SetTimer("job", self.due_at)', 'SetTimer("job", "soon")', "SetTimer"),
]


def message_of(example, right, wrong, error, sim):
    code, module = (TESTS.parent / "examples" / f"{example}.py").read_text(encoding="utf-8"), f"m{uuid.uuid4().hex}"
    assert code.count(right) == 1
    Path(f"{module}.py").write_text(code.replace(right, wrong), encoding="utf-8")
    if example == "little_pacing":
        scenario = flow([{"route": ["s"]}], {"s": 10}, duration=600, speed=10)  # the mistake ends it early
    else:
        scenario = share(["x^2", "2 * x^2"], rounds=10)
    with pytest.raises(error) as caught:
        run(load(scenario, algorithm=f"{module}:{EXAMPLES[example]}"), sim=sim)
    return str(caught.value)


@pytest.fixture(autouse=True)
def _own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.mark.parametrize(("example", "right", "wrong", "words"), BEFORE_THE_START)
def test_a_mistake_in_what_it_declares_is_named_before_any_process_starts(example, right, wrong, words):
    assert words in message_of(example, right, wrong, InputError, sim=False)


@pytest.mark.parametrize("sim", [True, pytest.param(False, marks=pytest.mark.long)], ids=["simulator", "cluster"])
@pytest.mark.parametrize(("example", "right", "wrong", "words"), IN_A_RULE)
def test_a_mistake_in_a_rule_ends_the_run_and_is_named(example, right, wrong, words, sim):
    assert words in message_of(example, right, wrong, RunError, sim)
