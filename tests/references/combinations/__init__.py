"""Keys combined in awkward ways: pulses, seasons, quotas and lags at ages and times off any grid.

`Renewal` solves the models whose ages matter; the others reduce to differential equations.
"""

from tests.references.combinations import ages, quotas, sizes, states, times
from tests.references.combinations.common import COMBINATIONS

__all__ = ["COMBINATIONS", "ages", "quotas", "sizes", "states", "times"]
