"""Runs the experiments of `apportion audit`."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from apportion.inputs.source import Source
from apportion.report.summary import FORMAT
from apportion.scenarios.algorithms import ALGORITHMS
from apportion.scenarios.catalog import open_scenario
from apportion.scenarios.data import Recipe
from apportion.scenarios.plugins import find_algorithm
from apportion.scenarios.scaling import resized

from .audit_figures import GROWN, GROWTH, HEALTHY, Runs, describe_audit, experiments
from .trials import StudyError, Trial, Workers

_Planned = list[tuple[int, str, Trial]]  # with the column and the experiment


def built_in_cases(names: list[str] | None) -> list[Recipe]:
    """Of those algorithms, or of all."""
    recipes = []
    for name in names or ALGORITHMS:
        scenario, agents, changes = find_algorithm(Source(Path(), "--algorithm", text=""), name).audit_case
        recipe = Recipe.of(open_scenario(scenario)).changed({"algorithm": name} | changes)
        recipes.append(resized(recipe, agents) if agents else recipe)
    return recipes


def run_audit(recipes: list[Recipe], seeds: int, workers: Workers) -> dict[str, Any]:
    """The healthy runs come first, as they show which experiments apply. Faults in a scenario are left out."""
    recipes = [recipe.changed({"faults": {}}) for recipe in recipes]
    scenarios = [recipe.read() for recipe in recipes]
    grown = [resized(r, GROWTH * len(s.problem.agents)) for r, s in zip(recipes, scenarios, strict=True)]
    columns: list[Runs] = [defaultdict(list) for _ in recipes]

    def seeded(column: int, experiment: str, recipe: Recipe, changes: dict[str, Any]) -> _Planned:
        first = scenarios[column].conditions.seed
        return [(column, experiment, Trial(recipe, changes | {"seed": first + more})) for more in range(seeds)]

    def play(planned: _Planned) -> None:
        for (column, experiment, _), outcome in zip(planned, workers.all([each[2] for each in planned]), strict=True):
            columns[column][experiment].append(outcome)

    play(
        [each for column, recipe in enumerate(recipes) for each in seeded(column, HEALTHY, recipe, {})]
        + [seeded(column, GROWN, recipe, {})[0] for column, recipe in enumerate(grown)]
    )
    for recipe, runs in zip(recipes, columns, strict=True):
        for failure in filter(None, (outcome.summary["failure"] for outcomes in runs.values() for outcome in outcomes)):
            raise StudyError(f"{recipe.label} fails even with no fault: {failure}")
    play(
        [
            each
            for column, recipe in enumerate(recipes)
            for experiment, changes in experiments(columns[column][HEALTHY][0]).items()
            for each in seeded(column, experiment, recipe, changes)
        ]
    )
    return {"format": FORMAT, "study": "audit", "seeds": seeds, "columns": [describe_audit(runs) for runs in columns]}
