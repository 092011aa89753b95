"""Every bundled scenario runs as random cohorts, and at a large scale follows its equation."""

import numpy as np
import pytest

import cohortsim
from cohortsim.engines.grid import first_grid
from cohortsim.scenario.bundled import bundled


@pytest.mark.filterwarnings("ignore::cohortsim.ModelWarning")
@pytest.mark.parametrize("name", bundled())
def test_a_large_population_follows_the_equation(name):
    """Over the equation's first, widest cohort interval, in ever shorter steps until it does."""
    scenario = cohortsim.load(name)
    system, options = scenario._blueprint.system, scenario._blueprint.options
    span = min(first_grid(system, options)[0], options.until - options.start)
    shared = {"seed": 1, "scale": 1e9, "ages": False, "replicates": 1}
    scenario = scenario.with_options(until=options.start + span, every=span / 2, **shared)
    names = [column.name for column in system.columns if column.role != "measure"]
    exact = scenario.run(engine="cohort", tolerance=1e-4).totals[names].to_numpy()
    # Against the change, and not only the size, so that standing still cannot pass.
    allowed = 0.02 * np.ptp(exact, axis=0) + 1e-3 * np.abs(exact).max(axis=0) + 1e-300
    for cohorts, steps in ((16, 16), (48, 48), (192, 192), (192, 768)):
        grid = {"width": span / cohorts, "time_step": span / steps}
        random = scenario.run(engine="stochastic", **grid).totals[names].to_numpy()
        if (excess := (np.abs(random - exact) / allowed).max()) <= 1:
            break
    assert excess <= 1
