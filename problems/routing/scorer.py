"""Scores a run of a routing algorithm against the best policy."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from apportion.problems.plan import Plan
from apportion.problems.scoring.recording import Recording
from apportion.problems.scoring.scorer import Point, Score, Scorer, Sheet, Solution, ratio, series_sheet
from apportion.problems.scoring.timeline import SERIES_POINTS, Timeline
from apportion.problems.spec import RunSpec

from .certificate import certify
from .model import RoutingProblem
from .network import Node
from .tables import curve_table, policy_table, spares_table


class _Seen(NamedTuple):
    """Observed means over an interval of time."""

    throughput: float
    delay: float | None
    objective: float | None


def _capacity(node: Node) -> float | None:
    return None if node.most_flow is None else float(node.most_flow)


class RoutingScorer(Scorer[RoutingProblem]):
    """Compares the observed throughput and delay with those of the best policy."""

    def __init__(self, spec: RunSpec[RoutingProblem]) -> None:
        super().__init__(spec)
        self._nodes = self._problem.network.nodes
        self.quantities = ["rate"]

    def solve(self) -> Solution:
        return self._solution

    @functools.cached_property
    def _solution(self) -> Solution:
        problem, best = self._problem, self._problem.best
        policy = best.policy
        certificate = certify(problem, best, problem.candidates)
        complete = best.complete or certificate.holds  # the search asks for a smaller gap than the certificate does
        figures: dict[str, Any] = {"goal": problem.goal, "complete": complete}
        if problem.goal == "cost":
            figures |= {"spares": self._spares, "costs": [found.objective for found in problem.candidates]}
        else:
            figures |= {"throughput": policy.throughput if policy else 0.0, "mean_delay": policy and policy.delay}
        figures |= {"jobs": best.jobs, "states": best.states}
        figures["randomised_states"] = policy.randomised_states if policy else 0
        warnings = [] if complete else [self._why_incomplete(certificate.gap)]
        if not policy and not problem.admits_nothing:  # that case got its warning when the scenario was read
            warnings.append(problem.why_nothing)
        admitted = policy.admitted if policy else {}
        pairs = [(inlet, problem.network.streams[inlet.entries]) for inlet in problem.network.inlets]
        return Solution(
            optimum=np.array([[admitted.get(stream.name, 0.0) * inlet.rate / stream.rate] for inlet, stream in pairs]),
            objective=best.objective,
            certificate=certificate,
            figures=figures,
            sheets={"policy.csv": policy_table(problem)}
            | (
                {"spares.csv": spares_table(problem)} if problem.goal == "cost" else {"curve.csv": curve_table(problem)}
            ),
            warnings=warnings,
        )

    def score(self, plan: Plan, recording: Recording) -> Score | None:
        duration, best = recording.covered, self._solution
        if duration <= 0:
            return None
        agents = [Timeline(recording.roles[name]) for name in self.holders]
        servers = [Timeline(recording.roles[node.name]) for node in self._nodes]
        half = (duration / 2, duration)
        seen = self._observed(servers, *half)
        rates = np.array([[agent.rate("admitted", *half)] for agent in agents])
        figures: dict[str, Any] = {
            # Several agents can often share one throughput in many ways.
            "error": ratio(np.abs(rates - best.optimum).sum(), best.optimum.sum()) if len(agents) == 1 else None,
            "gap": self._gap(seen),
            "objective": seen.objective,
            "optimal_objective": best.objective,
            **{key: best.figures[key] for key in ("goal", "complete", "spares") if key in best.figures},
        }
        if self._problem.goal != "cost":
            figures |= {"throughput": seen.throughput, "optimal_throughput": best.figures["throughput"]}
            figures |= {"mean_delay": seen.delay, "optimal_mean_delay": best.figures["mean_delay"]}
        figures["servers"] = {
            node.name: {
                "capacity": {"rate": _capacity(node)},
                "used": {"rate": server.rate("served", *half)},
                "queued": server.rate("job_time", *half) - server.rate("busy_time", *half),
                "peak": {"queued": max(int(server.values("peak").max()) - node.channels, 0)},
                "overflowed": int(server.counts("overflowed")[-1]),
            }
            for node, server in zip(self._nodes, servers, strict=True)
        }
        edges = np.linspace(0, duration, SERIES_POINTS + 1)
        series = [(end, self._observed(servers, start, end)) for start, end in itertools.pairwise(edges.tolist())]
        overflowed, served = (sum(server.counts(key)[-1] for server in servers) for key in ("overflowed", "served"))
        return Score(
            length=duration,
            allocation=rates,
            optimum=best.optimum,
            converged=figures["gap"] <= self.spec.tolerance,
            distance=figures["gap"],
            trajectory=[
                Point(at, self._gap(now), self._gap(self._observed(servers, at / 2, at))) for at, now in series
            ],
            overshoot=ratio(overflowed, served),
            figures=figures,
            sheets=self._sheets(recording, agents, servers, series),
        )

    @property
    def _spares(self) -> int:
        return self._problem.best.jobs - self._problem.candidates[0].jobs

    def _why_incomplete(self, gap: float) -> str:
        problem, best = self._problem, self._problem.best
        doubt = f"Another may be up to {gap * 100:.2g}% better" if gap < 0.99 else "Another may be far better"
        limit = f"the limit of {problem.most_states:,} states. Raise parameters.max_states"
        if problem.goal == "cost" and problem.candidates[-1].jobs == min(node.slots for node in self._nodes):
            limit = "a server's slots, which must hold every unit. Raise them"
        found = f"this is the best policy so far, with at most {best.jobs} jobs"
        return f"{found}. {doubt}. More jobs would pass {limit} to go on"

    def _observed(self, servers: list[Timeline], start: float, end: float) -> _Seen:
        problem, stations = self._problem, list(zip(self._nodes, servers, strict=True))
        throughput = sum(server.rate("served", start, end) for node, server in stations if not node.next)
        delay = ratio(sum(server.rate("job_time", start, end) for server in servers), throughput)  # Little's law
        if problem.goal != "cost":
            return _Seen(throughput, delay, throughput if problem.goal == "throughput" else delay)
        idle = [node.channels - server.rate("busy_time", start, end) for node, server in stations]
        return _Seen(throughput, delay, problem.given * self._spares + float(np.dot(problem.penalties, idle)))

    def _gap(self, seen: _Seen) -> float:
        """The larger of the relative differences in throughput and in delay, as one can be traded for the other."""
        best = self._problem.best
        assert best.policy is not None
        pairs = [(seen.throughput, best.policy.throughput), (seen.delay or 0.0, best.policy.delay or 0.0)]
        if self._problem.goal == "cost":
            pairs = [(seen.objective or 0.0, best.objective)]
        return max(ratio(abs(got - wanted), wanted) or 0.0 for got, wanted in pairs)

    def _sheets(
        self, recording: Recording, agents: list[Timeline], servers: list[Timeline], series: list[tuple[float, _Seen]]
    ) -> dict[str, Sheet]:
        best, times = self._solution, [at for at, _ in series]
        edges = np.array([0, *times])
        scores = ((at, self._gap(now), now.objective, best.objective, now.throughput, now.delay) for at, now in series)
        agent_rows = (
            (at, self.holders[agent], "rate", rate, best.optimum[agent, 0])
            for agent in self.traced()
            for at, rate in zip(times, agents[agent].rates("admitted", edges), strict=True)
        )
        server_rows = (
            (at, node.name, quantity, value, most, peak)
            for node, server in zip(self._nodes, servers, strict=True)
            for quantity, key, most, peaks in (
                ("rate", "served", _capacity(node), server.peak_rates("served", edges)),
                ("jobs", "job_time", node.slots, server.peaks("peak", edges)),
            )
            for at, value, peak in zip(times, server.rates(key, edges), peaks, strict=True)
        )
        header = ("time", "gap", "objective", "optimal_objective", "throughput", "mean_delay")
        return {
            "series.csv": series_sheet(recording, header, scores),
            "agent_series.csv": Sheet(("time", "agent", "quantity", "value", "optimum"), agent_rows),
            "server_series.csv": Sheet(("time", "server", "quantity", "value", "capacity", "peak"), server_rows),
        }
