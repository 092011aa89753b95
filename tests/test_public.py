"""The names, signatures, flags and keys that users are promised.

`public.txt` lists them. A line may be added to it, but none may go or change, except that a
signature may gain optional arguments. `python -m tests.test_public` prints the present list.
"""

import inspect
from pathlib import Path

import click
import pytest

import cohortsim
from cohortsim.cli import main
from cohortsim.description import Goal, Parameter, Survey
from cohortsim.options import Options
from cohortsim.policies import KINDS
from cohortsim.policies.terms import When
from cohortsim.population import Founders, PopulationKeys, StockKeys, Trait
from cohortsim.variation import Noise, Uncertainty

TABLES = {
    "run": Options,
    "parameter": Parameter,
    "noise": Noise,
    "uncertainty": Uncertainty,
    "population": PopulationKeys,
    "initial": Founders,
    "trait": Trait,
    "stock": StockKeys,
    "survey": Survey,
    "goal": Goal,
    "when": When,
    **{f"policy {kind}": policy.keys for kind, policy in KINDS.items()},
}


def public():
    """Every public object by its dotted name, with the members of classes."""
    named = {name: getattr(cohortsim, name) for name in cohortsim.__all__}
    del named["__version__"], named["plot"]
    named |= {f"plot.{name}": getattr(cohortsim.plot, name) for name in cohortsim.plot.__all__}
    for name, found in list(named.items()):
        members = vars(found).items() if inspect.isclass(found) else ()
        named |= {
            f"{name}.{key}": member
            for key, member in members
            if not key.startswith("_")
            and (inspect.isfunction(member) or isinstance(member, property))
        }
    return named


def signature(found):
    function = found.__init__ if inspect.isclass(found) else found
    if not inspect.isfunction(inspect.unwrap(function)):
        return ""
    parameters = inspect.signature(function).parameters.values()
    plain = [x.replace(annotation=x.empty) for x in parameters if x.name != "self"]
    return str(inspect.Signature(plain))


def surface():
    lines = [name + signature(found) for name, found in public().items()]
    context = click.Context(main)
    for name in main.list_commands(context):
        words = [
            word if isinstance(parameter, click.Option) else word.upper()
            for parameter in main.get_command(context, name).params
            for word in (*parameter.opts, *parameter.secondary_opts)
        ]
        lines.append(f"$ cohortsim {name} {' '.join(words)}")
    lines += [f"[{name}] {' '.join(sorted(keys.model_fields))}" for name, keys in TABLES.items()]
    return sorted(lines)


def test_the_public_surface_is_the_promised_one():
    assert surface() == Path(__file__).with_name("public.txt").read_text("utf-8").splitlines()


@pytest.mark.parametrize("name", public())
def test_every_public_name_says_what_it_is(name):
    assert inspect.getdoc(public()[name])


if __name__ == "__main__":
    print("\n".join(surface()))
