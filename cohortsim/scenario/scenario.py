"""The scenario: one description of a model, for every engine and analysis."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from cohortsim.blueprint import Blueprint
from cohortsim.description import Description, Goal, Parameter, Strategy, Survey
from cohortsim.errors import InputError, located
from cohortsim.files import Files
from cohortsim.options import Options
from cohortsim.policies import Policy
from cohortsim.population import Population, Stock, keys_of
from cohortsim.system.compiler import BASELINE
from cohortsim.validation import as_name, as_rate, shown

if TYPE_CHECKING:
    import pandas as pd

    from cohortsim.model import CohortModel
    from cohortsim.results.result import Result

Part = TypeVar("Part")


class Scenario:
    """Populations and stocks, with their parameters, policies and strategies.

    The arguments mirror a scenario file, and `options` are the keys of its `[run]` table.
    A strategy is a list of policies, or a dict with `policies` and `set`.
    """

    def __init__(
        self,
        populations: Iterable[Population | Stock] = (),
        *,
        stocks: Iterable[Stock] = (),
        parameters: Mapping[str, Any] | None = None,
        measures: Mapping[str, Any] | None = None,
        surveys: Mapping[str, Any] | None = None,
        policies: Iterable[Policy] = (),
        strategies: Mapping[str, Any] | None = None,
        goal: Mapping[str, Any] | None = None,
        title: str = "Scenario",
        question: str | None = None,
        notes: str | None = None,
        **options: Any,
    ) -> None:
        self.title, self.question, self.notes = title, question, notes
        #: The file's text, if the scenario was loaded from one.
        self._text: str | None = options.pop("_text", None)
        files, source = options.pop("_files", None), options.pop("_source", None)
        given = [populations] if isinstance(populations, Population | Stock) else populations
        parts: list[Population | Stock] = [*given, *stocks]
        with located(source):
            with located("run"):
                checked = Options.check(options)
            if not parts:
                raise InputError(
                    "there is nothing to run. Add a [population.NAME] or a [stock.NAME]."
                )
            if BASELINE in (strategies or {}):
                raise InputError(f"strategy.{BASELINE}: this is the name for doing nothing more.")
            with located("goal"):
                aim = Goal.check(goal or {})
            description = Description(
                start=checked.start,
                until=checked.until,
                populations=tuple(keys_of(p) for p in parts if not isinstance(p, Stock)),
                stocks=tuple(keys_of(p) for p in parts if isinstance(p, Stock)),
                parameters=_each("parameters", parameters, Parameter.of),
                measures=_each("measure", measures, as_rate),
                surveys=_each("survey", surveys, Survey.check),
                policies=Strategy.check({"policies": list(policies)}).policies,
                strategies=_each("strategy", strategies, _strategy, named=False),
                goal=aim,
                files=files or Files(Path.cwd()),
                source=source,
            )
        self._blueprint = Blueprint(description, checked)
        for strategy in (None, *description.strategies):
            _ = self._blueprint.changed(strategy=strategy).system

    @property
    def strategies(self) -> list[str]:
        """The names of the strategies, without the baseline."""
        return list(self._blueprint.description.strategies)

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters that are plain numbers, with their values."""
        values, named = self._blueprint.system.parameters, self._blueprint.description.parameters
        return {name: value for name, value in values.items() if name in named}

    def with_options(self, **options: Any) -> Scenario:
        """A copy with other options, or with other values for parameters given by name."""
        changed = copy.copy(self)
        changed._blueprint = self._blueprint.changed(**options)
        return changed

    def model(self, replicate: int = 0, **options: Any) -> CohortModel:
        """A Mesa model on a fixed grid, to step yourself."""
        from cohortsim.model import CohortModel

        return CohortModel(self, replicate, **options)

    def run(self, progress: Callable[[float], object] | None = None, **options: Any) -> Result:
        """Run to `until`. `progress` is called now and then with the share that is done.

        `options` are the keys of `[run]`, such as `tolerance`, `strategy`, `engine` or `seed`, and
        `set={"k": 0.1}` (or just `k=0.1`). If the run fails, the RunError has the rows so far.
        """
        from cohortsim.scenario.running import run

        scenario = self.with_options(**options)
        return run(scenario._blueprint, scenario, progress)

    def lives(self, replicate: int = 0, **options: Any) -> pd.DataFrame:
        """One run of the `individual` engine, as a table with a row for each life."""
        model = self.model(replicate, **{"engine": "individual", "lives": True, **options})
        while model.running:
            model.step()
        return model.lives()

    def __repr__(self) -> str:
        return f"<Scenario {self.title!r}>"

    def _repr_html_(self) -> str:
        from cohortsim.results.display import scenario_card

        description = self._blueprint.description
        return scenario_card(self.title, self.question, description, self.parameters)


def _strategy(given: Any) -> Strategy:
    if isinstance(given, Policy):
        given = [given]
    return Strategy.check({"policies": given} if isinstance(given, list | tuple) else given)


def configured(scenario: Scenario, options: Mapping[str, Any]) -> Scenario:
    """What a public function was given, with its options."""
    if not isinstance(scenario, Scenario):
        raise InputError(
            f'expected a Scenario, not {shown(scenario)}. cohortsim.load("FILE") opens one.'
        )
    return scenario.with_options(**options)


def _each(
    section: str, given: Any, check: Callable[[Any], Part], named: bool = True
) -> dict[str, Part]:
    if not isinstance(given or {}, Mapping):
        raise InputError(f"{section}: expected a table of names, as in [{section}].")
    checked = {}
    for name, value in (given or {}).items():
        with located(f"{section}.{name}"):
            checked[as_name(name) if named else name] = check(value)
    return checked
