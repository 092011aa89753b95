"""Draw the figures of the gallery and the README: `python docs/gallery/draw.py [NAME...]`."""

import io
import sys
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import cohortsim
from cohortsim import plot


def run(name, **options):
    """A figure shows three or four digits, so a loose tolerance is enough."""
    return cohortsim.load(name).run(tolerance=1e-4, **options)


def retitle(ax, title):
    ax.set_title(title, loc="left", fontsize=11, fontweight="bold")


def over_time(result, columns, title, unit, ax):
    plot.totals(result, columns, ax=ax)
    retitle(ax, title)
    ax.set_ylabel(unit)


def with_ages(column, title, unit, oldest, **options):
    def draw(name, left, right):
        result = run(name, **options)
        over_time(result, column, title, unit, left)
        plot.lexis(result, ax=right).set_ylim(0, oldest)
        retitle(right, "Cohorts by age and time")

    return draw


def with_phase(columns, title, unit, **options):
    def draw(name, left, right):
        result = run(name, **options)
        over_time(result, columns, title, unit, left)
        retitle(plot.phase(result, *columns, ax=right), "The phase plane")

    return draw


def side_by_side(figure, cases):
    """One kind of figure for two cases, as {title: options}, on the same scales."""

    def draw(name, *axes):
        for ax, (title, options) in zip(axes, cases.items(), strict=True):
            figure(run(**{"name": name} | options), ax=ax)
            retitle(ax, title)
        across, up = ([*axes[0].axis()[k : k + 2], *axes[1].axis()[k : k + 2]] for k in (0, 2))
        for ax in axes:
            ax.axis((min(across), max(across), min(up), max(up)))

    return draw


def projection(name, left, right):
    result = run(name)
    over_time(result, ["children", "over_65"], "The young and the old", "Thousands", left)
    plot.pyramid(result, ax=right).set_xlabel("Thousands in each five years of age")


def compared(name, left, right):
    result = cohortsim.compare(cohortsim.load(name))
    plot.strategies(result, ax=left).get_legend().remove()
    plot.trade_off(result, ax=right).locator_params(axis="x", nbins=3)


FIGURES = {
    "possum": compared,
    "renewal-complex-roots": with_ages(
        "newborns",
        "Waves of births",
        "Births per unit of time",
        13,
        until=12,
        age_step=0.05,
        every=0.05,
    ),
    "projection": projection,
    "possum-seasonal": with_ages("possums", "Five years of possums", "Possums", 6, age_step=0.05),
    "budworm-predation": side_by_side(
        plot.totals, {"From 1.9: a refuge": {"N0": 1.9}, "From 2.1: an outbreak": {"N0": 2.1}}
    ),
    "easterlin-swick-cycle": with_ages(
        "newborns", "Booms and busts", "Births (steady state = 1)", 100, age_step=2
    ),
    "nicholson-blowflies-delay": with_ages(
        "adults", "Outbreaks of adults", "Adults (scaled)", 50, age_step=0.5
    ),
    "frauenthal-crab": side_by_side(
        plot.totals, {"Fertility 4.9": {"beta0": 4.9}, "Fertility 4.8": {"beta0": 4.8}}
    ),
    "sanchez-seasonal-harvest": side_by_side(
        plot.totals, {"All ages hunted": {"c": 0}, "The young spared": {"c": 1}}
    ),
    "lotka-volterra": with_phase(["prey", "predators"], "Predators follow prey", "Numbers"),
    "holling-enrichment": side_by_side(
        plot.phase, {"A poor habitat (K = 2.5)": {"K": 2.5}, "A rich habitat (K = 4)": {"K": 4}}
    ),
    "egg-predation": side_by_side(
        plot.phase,
        {
            "Predators breed on eggs laid": {"until": 45, "every": 0.1},
            "Predators breed on eggs eaten": {"name": "egg-predation-satiation"},
        },
    ),
    "host-parasitoid-delay": with_phase(
        ["hosts", "parasitoids"], "Parasitoids follow hosts", "Numbers", b1=5, every=0.1
    ),
    "rabies-sei": with_phase(["S", "E"], "Waves of rabies", "Foxes per km²", every=0.01),
}


def save(name):
    figure = Figure(figsize=(10, 3.3), dpi=85, layout="constrained")
    FIGURES[name](name, *figure.subplots(1, 2))
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png")
    # With a palette the file is a third of the size.
    small = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(Path(__file__).with_name(f"{name}.png"), optimize=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or FIGURES:
        save(name)
