"""The bare star on mango, with a TCP container in each process.

python benchmarks/yardsticks/mango_star.py AGENTS ROUNDS      prints the seconds that a round takes
"""

import asyncio
import logging
import multiprocessing
import os
import sys
from time import perf_counter

import mango
from bare_star import ANSWER, SIGNAL, WARM_UP_ROUNDS


class Spoke(mango.Agent):
    def handle_message(self, content, meta):
        self.schedule_instant_message(ANSWER, mango.sender_addr(meta))


class ServedRole(mango.Agent):
    def __init__(self):
        super().__init__()
        self.answers = asyncio.Queue()

    def handle_message(self, content, meta):
        self.answers.put_nowait(meta)


def on_loopback():
    return mango.create_tcp_container(addr=("127.0.0.1", 0), auto_port=True)


async def answer_for_ever(addresses):
    spoke = (container := on_loopback()).register(Spoke())
    async with mango.activate(container):
        addresses.put(spoke.addr)
        await asyncio.Future()


async def time_rounds(spokes, rounds, report):
    hub = (container := on_loopback()).register(ServedRole())
    async with mango.activate(container):
        for number in range(-WARM_UP_ROUNDS, rounds):
            if number == 0:
                began_at = perf_counter()
            for spoke in spokes:
                await hub.send_message(SIGNAL, spoke)
            for _ in spokes:
                await hub.answers.get()
        report((perf_counter() - began_at) / rounds)


def main(agents, rounds):
    logging.disable()
    fork = multiprocessing.get_context("fork")
    addresses = fork.SimpleQueue()
    children = [
        fork.Process(target=lambda: asyncio.run(answer_for_ever(addresses)), daemon=True) for _ in range(agents)
    ]

    def report(seconds):
        print(seconds, flush=True)
        for child in children:
            child.kill()
        os._exit(0)  # a container waits for its peers before it closes

    for child in children:
        child.start()
    asyncio.run(time_rounds([addresses.get() for _ in children], rounds, report))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
