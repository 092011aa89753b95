"""Actions in a manager's words. Each stands for a few basic policies, so every engine runs it."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import PlainValidator, model_validator

from cohortsim.errors import InputError, suggest
from cohortsim.policies.kinds import Harvest, Immigration, Policy, Transition
from cohortsim.policies.terms import ImmigrationTerms, RemovalTerms, Terms, TransitionTerms, When
from cohortsim.validation import Formula, as_formulas, as_rate

#: Added to a treatment's name, for the ledger's line on its wearing off.
WANING = "_waning"
#: The destination of a transition that leaves an individual as it is.
_UNCHANGED = ""


def _amounts(value: Any) -> Any:
    return as_formulas(value) if isinstance(value, list | tuple) else as_rate(value)


#: One amount, or a list with an amount for each pulse.
Amounts = Annotated[Any, PlainValidator(_amounts)]


class _ActionTerms(Terms):
    number: Amounts | None = None
    quota: Amounts | None = None
    fraction: Amounts | None = None

    @model_validator(mode="after")
    def _one_word(self) -> Self:
        for word, key in _SYNONYMS.items():
            if getattr(self, word, None) is not None and getattr(self, key) is not None:
                raise InputError(f"{word} and {key} mean the same. Give one of them.")
        return self


_SYNONYMS = {"number": "quota", "coverage": "fraction"}
_AMOUNTS = ("coverage", "number", "fraction", "rate", "target")


class CullTerms(_ActionTerms, RemovalTerms):
    pass


class MoveTerms(_ActionTerms, TransitionTerms):
    pass


class ReleaseTerms(_ActionTerms, ImmigrationTerms):
    pass


class TreatmentTerms(_ActionTerms):
    to: str | None = None
    works_on: str | None = None
    coverage: Amounts | None = None
    efficacy: Formula | None = None
    waning: Formula | None = None
    lasts: Formula | None = None
    at_birth: bool | None = None

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if self.waning is not None and self.lasts is not None:
            raise InputError("give waning (a rate) or lasts (a mean time), not both.")
        if self.at_birth and (self.when is not None or self.at_ages is not None):
            raise InputError("at_birth says when. For campaigns as well, add a second action.")
        for key in ("coverage", "efficacy"):
            for share in _numbers(getattr(self, key)):
                if not 0 <= share <= 1:
                    raise InputError(f"{key}: {share:g} is not from 0 to 1. For 80%, write 0.8.")
        if any(time <= 0 for time in _numbers(self.lasts)):
            raise InputError("lasts: must be above 0.")
        if any(rate < 0 for rate in _numbers(self.waning)):
            raise InputError("waning: must not be below 0.")
        return self


def _numbers(given: Any) -> list[float]:
    return [x for x in (given if isinstance(given, tuple) else [given]) if isinstance(x, float)]


class _Action(Policy):
    def _terms(self) -> dict[str, Any]:
        """The keys that are set, in the words of the basic policies."""
        checked = self.keys.check(self.given())
        terms = {key: getattr(checked, key) for key in self.given()}
        words = [key for key in _AMOUNTS if key in self.keys.model_fields]
        if not terms.keys() & {*words, "quota"}:
            raise InputError(f"say how much, with one of: {', '.join(words)}.")
        if "coverage" in terms and not any(map(terms.get, ("when", "at_ages", "at_birth"))):
            raise InputError(
                "coverage: this is the share reached by one campaign, so add when = [...] or "
                "at_birth = true. For a steady effort, give a rate."
            )
        for key in ("number", "quota", "coverage", "fraction"):
            if isinstance(terms.get(key), tuple):
                terms["when"], terms[key] = _schedule(key, terms[key], terms.get("when"))
        own_class = not type(self).__module__.startswith("cohortsim.")
        named = {"name": type(self).__name__ if own_class else self.kind}
        return named | {_SYNONYMS.get(key, key): value for key, value in terms.items()}


def _schedule(key: str, amounts: tuple[float | str, ...], when: When | None) -> tuple[When, str]:
    """The times of a list of amounts, and the amounts as one formula of time."""
    if when is None or (when.times is None and when.first is None):
        raise InputError(f"{key}: a list of amounts needs their times, as in when = [5, 6].")
    times = when.times or (when.first,)
    if when.every is not None:
        if when.last is not None:
            raise InputError(f"{key}: the list says how many pulses there are, so leave last out.")
        times = tuple(f"({when.first}) + {i} * ({when.every})" for i in range(len(amounts)))
    if len(times) != len(amounts) or not amounts:
        raise InputError(f"{key}: there are {len(amounts)} amounts for {len(times)} times.")
    for amount in _numbers(amounts):
        if amount < 0 or (key == "fraction" and amount > 1):
            raise InputError(f"{key}: {amount:g} is {'below 0' if amount < 0 else 'above 1'}.")
    pairs = zip(amounts, times, strict=True)
    formula = " + ".join(f"({amount}) * (abs(t - ({time})) < 1e-9)" for amount, time in pairs)
    return When.check({"times": times, "chance": when.chance}), formula


class Cull(_Action):
    """Killing: at a `rate` (effort), a `number`, a `fraction`, or down to a `target`."""

    kind = "cull"
    keys = CullTerms

    def parts(self) -> list[Policy]:
        return [Harvest(**self._terms())]


class Release(_Action):
    """Release or stocking of a `number` of one `age`: `Release(number=[2, 3], when=[5, 6])`."""

    kind = "release"
    keys = ReleaseTerms

    def parts(self) -> list[Policy]:
        return [Immigration(**self._terms())]


class Move(_Action):
    """Moving a `number` or a `fraction` `to` another population, at the age that they have."""

    kind = "move"
    keys = MoveTerms

    def parts(self) -> list[Policy]:
        terms = self._terms()
        if "to" not in terms:
            raise InputError('say where they go, as in to = "island".')
        return [Transition(**terms)]


class _Treatment(_Action):
    """Doses go to those in `state`; with chance `efficacy`, one in `works_on` moves `to` a state.

    The ledger and the cost count doses, whether or not they work.
    """

    keys = TreatmentTerms
    #: The names that the treated state goes by, if `to` is not given.
    _usual: ClassVar[tuple[str, ...]]
    _stops_breeding: ClassVar[bool] = False

    def fitted(self, axes: Mapping[str, Any]) -> Policy:
        named = [axis for axis in axes.values() if isinstance(axis, tuple)]
        states = [state for axis in named for state in axis]
        fitted: Any = copy.copy(self)
        terms = self._terms()
        to = terms.get("to") or next((x for x in self._usual if x in states), self._usual[0])
        axis = next((axis for axis in named if to in axis), None)
        if axis is None or len(axis) < 2:
            raise InputError(
                f"to: the population needs a state for the treated, as in states = "
                f'["untreated", "{to}"], or name one with to. {suggest(to, states, "States")}'
            )
        others = [state for state in axis if state != to]
        reached = [x for text in terms.get("state", ()) for x in text.split(".") if x in others]
        works_on = terms.get("works_on") or (reached or others)[0]
        if works_on not in others:
            hint = suggest(works_on, others, "States")
            raise InputError(f"works_on: '{works_on}' is no state that can lead to '{to}'. {hint}")
        fitted.to, fitted.works_on = to, works_on
        if not any(x in axis for text in terms.get("state", ()) for x in text.split(".")):
            given = terms.get("state", ())
            dotted = any("." in text for text in given)
            fitted.state = [f"{x}.{works_on}" for x in given] if dotted else [*given, works_on]
        return fitted

    def parts(self) -> list[Policy]:
        terms = self._terms()
        if not {"to", "works_on"} <= terms.keys():
            raise InputError("say which state it works_on, and which state that leads to.")
        to, origin = terms.pop("to"), terms.pop("works_on")
        works = f"({terms.pop('efficacy', 1)}) * is({origin})"
        lasts = terms.pop("lasts", None)
        waning = terms.pop("waning", None if lasts is None else f"1 / ({lasts})")
        if terms.pop("at_birth", False):
            terms["at_ages"] = 0
        barren = {"barren": to} if self._stops_breeding else {}
        dose = Transition(**terms, **barren, to={to: works, _UNCHANGED: f"1 - {works}"})
        if waning is None:
            return [dose]
        who = {"population": terms.get("population"), "state": to}
        return [dose, Transition(waning, to=origin, name=terms["name"] + WANING, **who)]


class Vaccinate(_Treatment):
    """Vaccination with a `coverage`, an `efficacy` and `waning`; `at_birth` or in campaigns."""

    kind = "vaccinate"
    _usual = ("V", "vaccinated", "immune", "protected")


class Sterilise(_Treatment):
    """Sterilisation. Those in the treated state do not breed."""

    kind = "sterilise"
    _usual = ("sterile", "sterilised", "sterilized", "infertile")
    _stops_breeding = True


class Contracept(_Treatment):
    """Contraception that `lasts` so long on average. Those in the treated state do not breed."""

    kind = "contracept"
    _usual = ("contracepted", "infertile", "treated", "sterile")
    _stops_breeding = True

    def parts(self) -> list[Policy]:
        if not {"lasts", "waning"} & self.given().keys():
            raise InputError('say how long it lasts. If it never wears off, use kind "sterilise".')
        return super().parts()


#: The class for each action's `kind` in a scenario file.
ACTIONS: dict[str, type[Policy]] = {
    **{cls.kind: cls for cls in (Cull, Vaccinate, Sterilise, Contracept, Release, Move)},
    "sterilize": Sterilise,
}
