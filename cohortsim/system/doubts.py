"""Notes on what can be run as it is written, but is probably not what was meant."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Iterator

from cohortsim.description import Description
from cohortsim.policies import Policy
from cohortsim.tables import LifeTable, Schedule
from cohortsim.tables.parsing.ages import unit_of

#: Times above this look like calendar years.
_CALENDAR = 1500


def on_another_clock(description: Description, first: float, last: float) -> bool:
    """Whether these are calendar years in a run that counts from 0, or the reverse."""
    return description.until < _CALENDAR < first or last < _CALENDAR < description.start


def about_tables(description: Description) -> Iterator[str]:
    """The tables that have been read must share the run's unit and clock."""
    unit, whose = unit_of(description.unit or ""), "run.unit"
    for (name, *_), table in description.files.tables.items():
        schedule = table.mortality if isinstance(table, LifeTable) else table
        if not isinstance(schedule, Schedule):
            continue
        if schedule.unit and unit is None:
            unit, whose = schedule.unit, name
        elif schedule.unit and schedule.unit != unit:
            yield (
                f"{name} has ages in {schedule.unit}, but {whose} is in {unit}. Nothing is "
                "converted, so write all ages, times and rates in one unit."
            )
        first, last = schedule.periods[[0, -1]]
        if first < last and on_another_clock(description, first, last):
            yield (
                f"{name} has times from {first:g} to {last:g}, but the run is from "
                f"{description.start:g} to {description.until:g}, so only one of them is used. "
                "They are read on the same clock as start and until."
            )


def about_attributes(policy: Policy) -> Iterator[str]:
    """An attribute of a user's class that nothing reads, and is nearly the name of a key."""
    own = [x for x in type(policy).__mro__[:-1] if not x.__module__.startswith("cohortsim.")]
    members = {name: value for cls in own for name, value in vars(cls).items()}
    codes = [x.__code__ for x in members.values() if inspect.isfunction(x)]
    for code in codes:
        codes += filter(inspect.iscode, code.co_consts)
    read = {name for code in codes for name in code.co_names}
    unset = [key for key in policy.keys.model_fields if getattr(policy, key, None) is None]
    for name in members:
        if name not in read and not name.startswith("_") and name not in policy.keys.model_fields:
            for key in difflib.get_close_matches(name, unset, n=1, cutoff=0.8):
                yield f"{type(policy).__name__}.{name} is no key of a policy. Did you mean '{key}'?"
