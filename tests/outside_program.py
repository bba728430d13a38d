"""A program that plays an outside agent. It follows the protocol page, and imports nothing of apportion.

It takes costs that are quadratic with a term for each resource, and keeps its own record of its shares and its bytes.
"""

import math
import random
import secrets
import struct
import time
import tomllib
from collections import defaultdict
from pathlib import Path

import msgpack
import numpy as np
import zmq

HELLO, JOIN, LEAVE, TICK, DEMAND, ROLL_CALL, PRESENT = 0, 1, 2, 3, 5, 34, 35
SIGNALS = {"aimd": 7, "one-bit-price": 7, "omega": 9, "admm": 40, "dual-gradient": 50}


class Rules:
    """Implements the section "Each algorithm's rule". Every quantity is an array with a value for each resource."""

    def __init__(self, settings):
        self.algorithm, self.names = settings["algorithm"], settings["resources"]
        self.given = {key: np.array(value) for key, value in settings["parameters"].items()}
        self.low, self.high = np.array(settings["minimum"]), np.array(settings["maximum"])
        self.high = np.minimum(self.high, np.maximum(self.low, self.given.get("ceiling", np.inf)))
        zero, at_one, at_two = (
            np.array([self.cost(settings["cost"], size * unit) for unit in np.eye(len(self.low))]) for size in (0, 1, 2)
        )
        self.curvature = at_two - 2 * at_one + zero
        self.at_zero = at_one - zero - self.curvature / 2
        self.share = np.clip(0.0, self.low, self.high)
        for key in ("unit_sizes", "even_share", "fallback"):
            self.share = self.given.get(key, self.share)
        self.history, self.signal, self.random = [], None, random.Random(1)
        self.level, self.move = np.arcsinh(100) * np.sign(self.given.get("initial", 1)), 0 * self.low
        self.leases = defaultdict(lambda: {"g": -np.inf, "end": 0, "bids": {}, "number": 0, "cap": np.inf})
        self.totals = defaultdict(lambda: {"given": 0 * self.low, "received": 0 * self.low, "answers": 0})
        self.price = self.marginal(self.share)

    def cost(self, formula, amounts):
        return eval(formula.replace("^", "**"), dict(zip(self.names, amounts, strict=True)))

    def marginal(self, amounts):
        return self.at_zero + self.curvature * amounts

    def best(self, prices, penalty=0, near=0):
        return np.clip((prices - self.at_zero + penalty * near) / (self.curvature + penalty), self.low, self.high)

    def hear(self, message):
        self.signal = np.array(message[-1])
        if self.algorithm == "admm" and message[2]:
            self.signal = self.signal + np.dot(message[3], self.given["weights"][message[2]])
        elif self.algorithm == "one-bit-price" and message[0] == 9:
            (self.level, self.move), self.state_of = np.split(self.signal, 2), message[1]
        elif self.algorithm == "one-bit-price" and message[1] != vars(self).get("state_of"):
            direction = 1 - 2 * (self.signal & 1)
            size = np.clip(abs(self.move) * np.where(direction * self.move > 0, 1.2, 0.5), 1e-8, 1)
            self.move = direction * np.where(self.move == 0, 1, size)
            self.level = np.clip(self.level + self.move, -30, 30)

    def step(self):
        given, signal, average = self.given, self.signal, np.mean(self.history, axis=0)
        draws = np.array([self.random.random() for _ in self.low])
        if self.algorithm == "aimd":
            backs_off = draws * average < given["normalization"] * self.marginal(average)
            held = np.where(backs_off, given["decrease"] * self.share, self.share)
            self.share = np.clip(np.where(signal == 1, held, self.share + given["increase"]), self.low, self.high)
            self.signal = None
        elif self.algorithm == "one-bit-price":
            self.share = self.best(0.01 * abs(given["initial"]) * np.sinh(self.level))
        elif signal is not None and self.algorithm == "omega":
            expected = np.clip(signal * average / self.marginal(average), self.low, self.high)
            self.share = given["unit_sizes"] * (draws < expected / given["unit_sizes"])
        elif signal is not None:
            self.share = self.best(signal, given.get("penalty", 0), self.share)
            self.signal = None

    def bid(self, round_number, link, heard):
        lease, own = self.leases[link["name"]], link["resources"]
        fallback = self.given["fallback"][own]
        if round_number >= lease["end"]:
            lease["g"] = -np.inf
        for code, _, bid, bits, *news in (message for message in heard if message[0] in (37, 38, 39)):
            if bits and bid in lease["bids"]:
                least = np.min([amounts for at, amounts in lease["bids"].items() if at >= bid], axis=0)
                lease |= {"end": bid + self.given["lease"], "g": np.maximum(lease["g"], np.where(bits, least, -np.inf))}
            if code == 38:
                lease |= {"number": news[0], "cap": np.inf, "priced": True}
                self.price[own] = news[1]
            elif code == 39 and news[0] != lease["number"]:
                lease |= {"number": news[0], "cap": fallback + np.maximum(lease["g"] - fallback, 0) * news[1]}
        wanted = self.best(self.price)[own] if "priced" in lease else fallback
        lease["bids"][round_number] = bid = np.maximum(np.minimum(wanted, lease["cap"]), fallback)
        lease["g"], self.share = np.minimum(lease["g"], bid), self.share.copy()
        self.share[own] = np.maximum(lease["g"], fallback) if round_number < lease["end"] else fallback
        return [36, round_number, lease["number"], bid.tolist()]

    def trade(self, round_number, heard):
        step, gifts = self.given["trade_step"], {}
        for name, messages in heard.items():
            totals = self.totals[name]
            for _, sent_in, _, state, prices, given, received in (each for each in messages if each[0] == 51):
                totals |= {"received": np.maximum(totals["received"], given), "price": np.array(prices)}
                totals |= {"given": np.maximum(totals["given"], received), "answers": sent_in + 1}
                may_give = (totals["given"] == received) & (state != 1)
                gifts[name] = may_give * np.maximum(step * (self.price - prices), 0)
        held = self.given["even_share"] + sum(each["received"] - each["given"] for each in self.totals.values())
        part = np.clip((held - self.low) / np.maximum(sum(gifts.values()), 1e-300), 0, 1)
        for name, gift in gifts.items():
            self.totals[name]["given"], held = self.totals[name]["given"] + part * gift, held - part * gift
        self.share = np.clip(held, self.low, self.high)
        if quotes := [each["price"] for each in self.totals.values() if "price" in each]:
            mean, penalty = np.mean(quotes, axis=0), 1 / (len(heard) * step)
            self.price = mean - penalty * (self.best(mean, penalty, held) - held)
        return {
            name: [51, round_number, t["answers"], 0, self.price.tolist(), t["given"].tolist(), t["received"].tolist()]
            for name, t in self.totals.items()
        }


class Program:
    """Implements the section "The order of a run". A test may override `before_round` and `encode`."""

    def __init__(self, path):
        self.settings = settings = tomllib.loads(Path(path).read_text(encoding="utf-8"))
        self.keys = settings["keys"] and tomllib.loads(Path(path).with_name(settings["keys"]).read_text())
        self.rules, self.context, self.poller = Rules(settings), zmq.Context(), zmq.Poller()
        self.links = {link["name"]: link for link in settings["links"] if link["socket"] == "DEALER"}
        self.sent_bytes, self.inbox, self.reached = 0, defaultdict(list), dict.fromkeys(self.links, -1)
        self.round, self.is_done, self.turn = settings["join"], False, {}

    def before_round(self):
        pass

    def encode(self, message):
        return msgpack.packb(message)

    def connect(self, link):
        socket = self.context.socket(getattr(zmq, link["socket"]))
        if self.keys:
            socket.curve_publickey, socket.curve_secretkey = self.keys["public"].encode(), self.keys["secret"].encode()
            socket.curve_serverkey = self.keys["server_key"].encode()
        if link["socket"] == "SUB":
            socket.subscribe(b"")
        else:
            socket.routing_id = (self.keys["routing_id"] if self.keys else self.settings["name"]).encode()
        socket.rcvtimeo = 20_000
        socket.connect(link["address"])
        self.poller.register(socket, zmq.POLLIN)
        return socket

    def send(self, messages):
        for name, message in messages.items():
            self.sockets[name].send(payload := self.encode(message))
            self.sent_bytes += len(payload) + 2 + 33 * bool(self.keys)

    def tell_all(self, *message):
        self.send(dict.fromkeys(self.links, message))

    def run(self):
        try:
            self.sockets = {link["name"]: self.connect(link) for link in self.settings["links"]}
            self.tell_all(HELLO)
            assert [msgpack.unpackb(self.sockets[name].recv()) for name in self.links] == [[HELLO]] * len(self.links)
            self.started_at = time.monotonic()
            if self.round > 0:
                self.tell_all(JOIN, self.round)
            while not self.is_done:
                self.play() if self.is_due() else self.listen()
        finally:
            self.context.destroy(2000)

    def is_due(self):
        if self.settings["clock"] == "wall":
            return time.monotonic() >= self.started_at + self.round / self.settings["speed"] and not self.poller.poll(0)
        if self.rules.algorithm in SIGNALS:
            return self.round == 0
        return min(self.reached.values()) >= self.round - 1

    def listen(self):
        ready = dict(self.poller.poll(1 if self.settings["clock"] == "wall" else 20_000))
        assert ready or self.settings["clock"] == "wall"
        for name in (name for name, socket in self.sockets.items() if socket in ready):
            code, round_number, *_ = message = msgpack.unpackb(self.sockets[name].recv())
            if name in self.links:
                self.inbox[name].append(message)
                reached = {JOIN: round_number - 1, LEAVE: math.inf}.get(code, round_number)
                self.reached[name] = max(self.reached[name], reached)
            elif code != 33:
                self.hear_broadcast(code, round_number, message)

    def hear_broadcast(self, code, round_number, message):
        if code not in (TICK, ROLL_CALL) and self.rules.history:
            self.rules.hear(message)
        opens = code in (SIGNALS[self.rules.algorithm], TICK, ROLL_CALL) and self.settings["clock"] == "lockstep"
        if opens and round_number >= self.round:
            self.round = round_number
            self.play()
        if code == ROLL_CALL:
            self.send(self.turn)
            self.tell_all(PRESENT, round_number)

    def play(self):
        self.before_round()
        rules, now = self.rules, self.round
        if self.is_done:
            return
        if now >= self.settings["leave"]:
            self.tell_all(LEAVE, now)
            self.is_done = True
            return
        heard = {name: [each for each in self.inbox[name] if each[1] < now] for name in self.links}
        self.inbox = defaultdict(list, {name: [each for each in self.inbox[name] if each[1] >= now] for name in heard})
        if rules.algorithm == "gossip":
            self.turn = rules.trade(now, heard)
        elif rules.algorithm == "safe-price":
            self.turn = {name: rules.bid(now, link, heard[name]) for name, link in self.links.items()}
        else:
            if rules.history:
                rules.step()
            self.turn = self.demands()
        self.send(self.turn)
        rules.history.append(rules.share)
        self.round, self.is_done = now + 1, now == self.settings["rounds"]

    def demands(self):
        turn = {}
        for name, link in self.links.items():
            amounts = self.rules.share[link["resources"]].tolist()
            turn.setdefault(name, [DEMAND, self.round, struct.pack(f"<{len(amounts)}d", *amounts)])
            if "partner" in link:
                masks = [secrets.randbits(128) for _ in amounts]
                rest = [round(x / unit) - r for x, unit, r in zip(amounts, link["mask_units"], masks, strict=True)]
                for to, parts in ((name, rest), (link["partner"], masks)):
                    turn[to] = [52, self.round, b"".join((part % 2**128).to_bytes(16, "little") for part in parts)]
        return turn
