"""Scores a run of a placement algorithm."""

import functools

import numpy as np

from apportion.formulas.arrays import Floats, Indices
from apportion.problems.plan import Plan
from apportion.problems.scoring.recording import Recording
from apportion.problems.scoring.scorer import Point, Score, Scorer, Sheet, Solution, gap_scale, ratio, series_sheet
from apportion.problems.spec import RunSpec
from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.servers.placement.division import Division

from .bound import upper_bound
from .certificate import certify_bound, certify_placement
from .model import PlacementProblem
from .optimum import best_placement, divide

_HOMELESS = -1
_STAKES = 10  # scales up the effect of halving the shares, which for a logarithm is small beside its value


class PlacementScorer(Scorer[PlacementProblem]):
    """Compares a placement's utility with the best one's, or with an upper bound if the instance is large."""

    def __init__(self, spec: RunSpec[PlacementProblem]) -> None:
        super().__init__(spec)
        self._divisions = [Division(capacity) for capacity in self._problem.capacity.tolist()]
        self.quantities = self._problem.resources

    def solve(self) -> Solution:
        return self._solution

    @functools.cached_property
    def _solution(self) -> Solution:
        problem = self._problem
        with np.errstate(all="ignore"):
            best = best_placement(problem)
            if best is None:
                bound = upper_bound(problem)
                return Solution(
                    optimum=np.full((len(self.holders), len(self.quantities)), np.nan),
                    objective=bound.utility,
                    certificate=certify_bound(problem, bound.utility, bound.prices),
                    figures={"bound": True, "placement": None},
                )
            utility = self._utility(best.amounts, best.homes)
            return Solution(
                optimum=best.amounts,
                objective=utility,
                certificate=certify_placement(problem, best.homes, best.amounts, utility, best.prices),
                figures={"bound": False, "unique": best.unique, "placement": self._named(best.homes)},
            )

    def score(self, plan: Plan, recording: Recording) -> Score | None:
        problem, best = self._problem, self._solution
        trajectory = self._trajectory(recording)
        if not trajectory:
            return None
        length, homes = max(trajectory.items(), key=lambda item: item[0])
        series = [(at, *self._weigh(each)) for at, each in trajectory.items()]
        reports = [
            [] if recording.roles[name].is_down(length) else recording.roles[name].samples for name in problem.servers
        ]
        given: list[dict[str, list[float]]] = [samples[-1][1][0] if samples else {} for samples in reports]
        amounts = divide(problem, homes)  # used if the run ended before a server reported its division
        for agent, (name, home) in enumerate(zip(self.holders, homes.tolist(), strict=True)):
            if home != _HOMELESS:
                amounts[agent] = given[home].get(name, amounts[agent])
        places = [sum(name in guests for guests in given) if any(reports) else 1 for name in self.holders]
        utility, is_bound = self._utility(amounts, homes), best.figures["bound"]
        gap = self._gap(utility, homes)
        close = gap <= self.spec.tolerance if gap is not None else utility >= 0
        close = close and bool((homes != _HOMELESS).all()) and not self._constant_hides_gap(amounts, homes)
        apart = np.abs(amounts - best.optimum).sum()
        return Score(
            length=int(length),
            allocation=amounts,
            optimum=best.optimum,
            converged=None if is_bound and not close else close,
            distance=_distance(gap, homes),
            trajectory=[Point(at, *[_distance(gap, trajectory[at])] * 2) for at, gap, _ in series],
            overshoot=None,  # a server never hands out more than it has
            figures={
                "error": ratio(apart, best.optimum.sum()) if best.figures.get("unique") else None,
                "gap": gap,
                "objective": utility,
                "optimal_objective": best.objective,
                "bound": is_bound,
                "unsettled": [name for name, count in zip(self.holders, places, strict=True) if count != 1],
                "servers": {
                    name: {
                        "capacity": dict(zip(self.quantities, problem.capacity[server].tolist(), strict=True)),
                        "used": dict(zip(self.quantities, amounts[homes == server].sum(axis=0).tolist(), strict=True)),
                        "guests": int((homes == server).sum()),
                    }
                    for server, name in enumerate(problem.servers)
                },
                "placement": self._named(homes),
            },
            sheets={
                "series.csv": series_sheet(
                    recording,
                    ("round", "gap", "objective", "optimal_objective"),
                    ((*row, best.objective) for row in series),
                ),
                "placement.csv": Sheet(("agent", "server"), self._named(homes).items()),
            },
        )

    def _trajectory(self, recording: Recording) -> dict[float, Indices]:
        """Each agent's server over time, from the agents' reports, or from the control unit's until they report."""
        position = {name: server for server, name in enumerate(self._problem.servers)}
        unit = recording.roles.get(CONTROL_UNIT)
        trajectory = {at: np.array(homes) for at, (homes,) in unit.samples} if unit else {}
        words: dict[float, dict[int, int]] = {}
        for agent, name in enumerate(self.holders):
            for at, (home,) in recording.roles[name].samples:
                words.setdefault(int(at), {})[agent] = position[home]
        homes = np.full(len(self.holders), _HOMELESS)
        for at in sorted(words):
            trajectory[at] = homes = trajectory.get(at, homes).copy()
            homes[list(words[at])] = list(words[at].values())
        for at, homes in trajectory.items():
            homes = trajectory[at] = homes.copy()
            homes[
                np.isin(homes, [server for name, server in position.items() if recording.roles[name].is_down(at)])
            ] = _HOMELESS
        return dict(sorted(trajectory.items()))

    def _weigh(self, homes: Indices) -> tuple[float | None, float]:
        """The gap and the utility."""
        groups = ((division, np.flatnonzero(homes == server)) for server, division in enumerate(self._divisions))
        utility = sum(division.utility([self._problem.guests[a] for a in agents]) for division, agents in groups)
        return self._gap(utility, homes), utility

    def _constant_hides_gap(self, amounts: Floats, homes: Indices) -> bool:
        """Whether the gap is large beside the effect of halving the shares, which no constant in a utility changes."""
        utility, best = self._utility(amounts, homes), self._solution.objective
        stake = _STAKES * abs(utility - self._utility(amounts / 2, homes))
        return best - utility > self.spec.tolerance * gap_scale(best, stake)

    def _gap(self, utility: float, homes: Indices) -> float | None:
        best = self._solution.objective
        return ratio(max(best - utility, 0.0), abs(best)) if (homes != _HOMELESS).all() else None

    def _utility(self, amounts: Floats, homes: Indices) -> float:
        return sum(self._problem.guests[agent].utility(amounts[agent]) for agent in np.flatnonzero(homes != _HOMELESS))

    def _named(self, homes: Indices) -> dict[str, str | None]:
        servers = [None if home == _HOMELESS else self._problem.servers[home] for home in homes.tolist()]
        return dict(zip(self.holders, servers, strict=True))


def _distance(gap: float | None, homes: Indices) -> float:
    """An agent with no server has no utility, so a placement that leaves one out counts as 100% off."""
    return 1.0 if (homes == _HOMELESS).any() else gap or 0.0
