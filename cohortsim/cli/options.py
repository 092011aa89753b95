"""The options that several commands share. Each arrives under the name that `run()` takes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

from cohortsim.limits import check_limit

Command = TypeVar("Command", bound=Callable[..., Any])
Span = tuple[float, float]

GRID = ("tolerance", "width", "nodes")
ENSEMBLE = ("engine", "replicates", "seed", "workers", "scheduler", "scale")

scenario_argument = click.argument("file")


def shared(*names: str) -> Callable[[Command], Command]:
    """Give a command the shared options named, in that order."""

    def decorate(command: Command) -> Command:
        for name in reversed(names):
            command = _OPTIONS[name](command)
        return command

    return decorate


def pairs(ctx: click.Context, option: click.Parameter, given: Iterable[str]) -> dict[str, str]:
    """The callback for an option that repeats, as NAME=VALUE."""
    found = {}
    for text in given:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise click.BadParameter(f"expected {option.metavar or 'NAME=VALUE'}, not '{text}'.")
        found[name] = value
    return found


def _settings(
    ctx: click.Context, option: click.Parameter, given: Iterable[str]
) -> dict[str, float | str] | None:
    def number_or_formula(text: str) -> float | str:
        try:
            return float(text)
        except ValueError:
            return text

    return {k: number_or_formula(v) for k, v in pairs(ctx, option, given).items()} or None


def _varied(parse: Callable[[str], Any], forms: str) -> Callable[..., dict[str, Any]]:
    """A callback for `--vary`. A bare name gives None: the range that the scenario states."""

    def callback(ctx: click.Context, option: click.Parameter, given: Iterable[str]) -> Any:
        found: dict[str, Any] = {}
        for text in given:
            name, equals, values = (part.strip() for part in text.partition("="))
            if not name:
                raise click.BadParameter(f"expected {forms}, not '{text}'.")
            if name in found:
                raise click.BadParameter(f"'{name}' is varied twice.")
            try:
                found[name] = parse(values) if equals else None
            except _MalformedError:
                raise click.BadParameter(f"expected {forms}, not '{text}'.") from None
        return found

    return callback


class _MalformedError(Exception):
    pass


def _numbers(text: str, separator: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(separator)]
    except ValueError:
        raise _MalformedError from None
    if not all(map(math.isfinite, numbers)):
        raise _MalformedError
    return numbers


def _span(text: str) -> Span:
    numbers = _numbers(text, ":")
    if len(numbers) != 2 or numbers[0] >= numbers[1]:
        raise _MalformedError
    return numbers[0], numbers[1]


def _span_or_values(text: str) -> Span | list[float]:
    if ":" not in text:
        return _numbers(text, ",")
    if text.count(":") == 1:
        return _span(text)
    ends, _, count = text.rpartition(":")
    (low, high), (points,) = _span(ends), _numbers(count, ":")
    if points < 2 or not points.is_integer():
        raise _MalformedError
    check_limit("replicates", points, f"--vary asks for {points:g} values")
    return [float(f"{low + (high - low) * i / (points - 1):.15g}") for i in range(int(points))]


_OPTIONS: dict[str, Callable[[Any], Any]] = {
    "set": click.option(
        "--set",
        multiple=True,
        metavar="NAME=VALUE",
        callback=_settings,
        help="Give a parameter another value. May repeat.",
    ),
    "vary": click.option(
        "--vary",
        multiple=True,
        metavar="NAME=LO:HI",
        callback=_varied(_span, "NAME=LO:HI with LO below HI, as in k=0.1:0.5"),
        help="A parameter and its range; NAME alone takes its min and max. May repeat.",
    ),
    "vary_values": click.option(
        "--vary",
        multiple=True,
        metavar="NAME=LO:HI[:N]",
        callback=_varied(_span_or_values, "NAME=LO:HI, NAME=LO:HI:N or a list, as in k=1,2,5"),
        help="A parameter and its range, N values in it, or a list such as k=1,2,5. May repeat.",
    ),
    "strategy": click.option("--strategy", metavar="NAME", help="Put this strategy in force."),
    "until": click.option("--until", type=float, metavar="TIME", help="End at this time."),
    "every": click.option("--every", type=float, metavar="TIME", help="Time between output rows."),
    "tolerance": click.option(
        "--tolerance", type=float, help="Largest relative error in the totals [default: 1e-6]."
    ),
    "width": click.option(
        "--width", type=float, help="A fixed width of cohorts, in place of a tolerance."
    ),
    "nodes": click.option("--nodes", type=int, help="Nodes per cohort; the order is twice this."),
    "engine": click.option(
        "--engine",
        type=click.Choice(["cohort", "stochastic", "individual"]),
        help="The equation (the default), random cohorts, or individuals.",
    ),
    "replicates": click.option("--replicates", type=int, help="How many random runs."),
    "seed": click.option("--seed", type=int, help="Repeat a random run [default: a new seed]."),
    "workers": click.option("--workers", type=int, help="Local processes to use [default: 1]."),
    "scheduler": click.option(
        "--scheduler", metavar="ADDRESS", help="Send the work to this Dask cluster."
    ),
    "scale": click.option(
        "--scale", type=float, help="Multiply the system's size, keeping its densities."
    ),
    "out": click.option(
        "--out",
        type=click.Path(path_type=Path, readable=False),
        metavar="DIR",
        help="Save the tables, the summary and report.html in this folder.",
    ),
    "report": click.option(
        "--no-report", "report", flag_value=False, default=True, help="Save no report.html."
    ),
    "json": click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
}
