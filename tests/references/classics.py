"""Bundled scenarios of one population, restated from their equations."""

import numpy as np
from numpy import exp

from tests.references.renewal import Renewal

#: mu = 0.1 + 0.05 N, beta = 2 a exp(-a), n(a, 0) = exp(-a).
REFERENCE = Renewal(
    lambda a: exp(-a), lambda a: 2 * a * exp(-a), lambda a: 0.1 * a, 20, crowding=0.05
)
REFERENCE_AT_20 = 6.2559032078306
BOX = 0.705359843

CLASSICS = {
    "malthus-constant": Renewal(lambda a: exp(-a), lambda a: 0.5 + 0 * a, lambda a: 0.3 * a, 10),
    "logistic-total-crowding": Renewal(
        lambda a: 10 * exp(-a), lambda a: 0.8 + 0 * a, lambda a: 0.4 * a, 25, crowding=0.4 / 600
    ),
    "humped-fertility": Renewal(
        lambda a: exp(-a), lambda a: 3 * a * exp(-a), lambda a: 0.5 * a, 10
    ),
    "box-initial-distribution": Renewal(
        lambda a: 1 / BOX,
        lambda a: 6 * exp(-4 * a),
        lambda a: a,
        3,
        oldest_founder=BOX,
        crowding=0.5,
    ),
    "renewal-complex-roots": Renewal(
        lambda a: 1, lambda a: (a > 2) & (a < 4), lambda a: 0.1 * a, 20, (2, 4), oldest_founder=1
    ),
    "gompertz-mortality": Renewal(
        lambda a: exp(-a), lambda a: a * exp(-a / 2), lambda a: np.expm1(0.3 * a) / 6, 10
    ),
    "maximum-age-mortality": Renewal(
        lambda a: (1 - a / 10) ** 2,
        lambda a: 0.5 + 0 * a,
        lambda a: -2 * np.log(np.maximum(1 - a / 10, 1e-150)),
        15,
        (10,),
        oldest_founder=10,
    ),
}

#: Maturity at the square root of 3, when the death rate falls from 0.4 to 0.1; no births after pi.
OFF_GRID = Renewal(
    lambda a: exp(-a),
    lambda a: 1.5 * ((a > 3**0.5) & (a < np.pi)),
    lambda a: 0.1 * a + 0.3 * np.minimum(a, 3**0.5),
    10,
    (3**0.5, np.pi),
    crowding=0.05,
)
