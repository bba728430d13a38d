"""The bare star on osBrain, over TCP.

python benchmarks/yardsticks/osbrain_star.py AGENTS ROUNDS      prints the seconds that a round takes
"""

import sys
import time

import osbrain
import Pyro4
from bare_star import ANSWER, SIGNAL, WARM_UP_ROUNDS


class ServedRole(osbrain.Agent):
    def on_init(self):
        self.answers, self.ends = 0, []

    def count(self, answer):
        self.answers += 1
        if self.answers % self.agents == 0:
            self.ends.append(time.perf_counter())
            if len(self.ends) <= WARM_UP_ROUNDS + self.rounds:
                self.send("signals", SIGNAL)


def answer(spoke, signal):
    spoke.send("answers", ANSWER)


def round_seconds(agents, rounds):
    osbrain.config["TRANSPORT"] = "tcp"
    Pyro4.config.NS_BCHOST = "127.0.0.1"  # or else its name server listens on every network
    names = osbrain.run_nameserver()
    try:
        hub = osbrain.run_agent("hub", base=ServedRole, attributes={"agents": agents, "rounds": rounds})
        signals_at, answers_at = hub.bind("PUB", alias="signals"), hub.bind("PULL", handler="count")
        for number in range(agents):
            spoke = osbrain.run_agent(f"spoke-{number}")
            spoke.connect(signals_at, handler=answer)
            spoke.connect(answers_at, alias="answers")
        time.sleep(1)  # it does not tell when a subscription has arrived
        hub.send("signals", SIGNAL)
        while len(ends := hub.get_attr("ends")) <= WARM_UP_ROUNDS + rounds:
            time.sleep(1)
        return (ends[-1] - ends[WARM_UP_ROUNDS]) / rounds
    finally:
        names.shutdown()


if __name__ == "__main__":
    print(round_seconds(*map(int, sys.argv[1:])))
