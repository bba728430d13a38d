"""The yardstick: a hub broadcasts and every agent's process answers, in blocking pyzmq with no rule and no checks.

python benchmarks/yardsticks/bare_star.py AGENTS ROUNDS      prints the seconds that a round takes
"""

import multiprocessing
import sys
from time import perf_counter

import msgpack
import zmq

WARM_UP_ROUNDS = 20
SIGNAL, ANSWER = [1, 1000, True], [2, 1000, 0.25]


def answer_for_ever(signals_at: str, answers_at: str) -> None:
    context = zmq.Context()
    signals, answers = context.socket(zmq.SUB), context.socket(zmq.PUSH)
    signals.subscribe(b"")
    signals.connect(signals_at)
    answers.connect(answers_at)
    answer = msgpack.packb(ANSWER)
    while True:
        msgpack.unpackb(signals.recv())
        answers.send(answer)


def round_seconds(agents: int, rounds: int) -> float:
    context = zmq.Context()
    signals, answers = context.socket(zmq.XPUB), context.socket(zmq.PULL)
    signals.set(zmq.XPUB_VERBOSE, 1)
    for socket in (signals, answers):
        socket.set(zmq.BACKLOG, 2 * agents)
        socket.bind("tcp://127.0.0.1:*")
    addresses = [socket.get_string(zmq.LAST_ENDPOINT) for socket in (signals, answers)]
    # Forked, as apportion's agents are: processes that share their pages are markedly quicker to switch between.
    fork = multiprocessing.get_context("fork")
    children = [fork.Process(target=answer_for_ever, args=addresses, daemon=True) for _ in range(agents)]
    try:
        for child in children:
            child.start()
        for _ in children:
            signals.recv()
        signal = msgpack.packb(SIGNAL)
        for number in range(-WARM_UP_ROUNDS, rounds):
            if number == 0:
                began_at = perf_counter()
            signals.send(signal)
            for _ in children:
                msgpack.unpackb(answers.recv())
        return (perf_counter() - began_at) / rounds
    finally:
        for child in children:
            child.kill()
        context.destroy(0)


if __name__ == "__main__":
    print(round_seconds(int(sys.argv[1]), int(sys.argv[2])))
