"""Deer as cohorts and hunters as ordinary Mesa agents, in one model.

Each hunter decides, year by year, whether hunting is worth the trouble. The deer know nothing
of agents: they feel one harvest, whose rate is the sum of the hunters' efforts. Data is collected
by Mesa's `DataCollector`, and the licence fee is swept by `batch_run`. The numbers are made up.

    python examples/hunters.py
"""

import mesa
import pandas as pd

from cohortsim import CohortModel, Harvest, Population, Scenario

DEER = Population(
    "deer",
    max_age=16,
    initial="200 * exp(-a / 4)",
    fertility="0.6 * (a >= 2)",
    mortality="0.1 + 0.0002 * N",
)
FOREST = Scenario([DEER], measures={"adults": "total(deer, a >= 2)"}, until=30, unit="year")

#: The share of the adults that one hunter takes in a year.
EFFORT = 0.01


class Hunter(mesa.Agent):
    """Now and then reconsiders, and hunts if the bag would repay the fee and the trouble."""

    def __init__(self, model):
        super().__init__(model)
        self.trouble = self.random.uniform(0, 4)  # in deer a year, as the fee is
        self.hunting = False

    def step(self):
        if self.random.random() < 0.3:
            bag = EFFORT * self.model.total("adults")
            self.hunting = bag > self.model.fee + self.trouble


class Warden(mesa.Agent):
    """Turns the hunters' choices into a policy. Made last, it is stepped last."""

    def __init__(self, model):
        super().__init__(model)
        self.hunt = Harvest(0, name="hunting", ages=(2, 16))
        model.policies.append(self.hunt)

    def step(self):
        self.hunt.rate = EFFORT * hunters_out(self.model)


class Forest(CohortModel):
    def __init__(self, fee=1.0, hunters=30, seed=1):
        super().__init__(FOREST, width=1, nodes=2, seed=seed)
        self.fee = fee
        Hunter.create_agents(self, hunters)
        Warden(self)
        self.datacollector = mesa.DataCollector(
            {"year": "now", "deer": lambda model: model.total("deer"), "hunters": hunters_out}
        )
        self.datacollector.collect(self)

    def step(self):
        super().step()
        self.datacollector.collect(self)


def hunters_out(model):
    return len(model.agents_by_type[Hunter].select(lambda hunter: hunter.hunting))


def main():
    forest = Forest()
    forest.run_model()
    print(forest.datacollector.get_model_vars_dataframe().iloc[::5].round().to_string(index=False))
    taken = forest.result().ledger.query("policy == 'hunting'").amount.iloc[-1]
    print(f"\nHunters took {taken:.0f} deer.\n")

    runs = mesa.batch_run(Forest, {"fee": [0, 2, 4], "seed": [1, 2]}, display_progress=False)
    print(pd.DataFrame(runs).groupby("fee")[["deer", "hunters"]].mean().round())


if __name__ == "__main__":
    main()
