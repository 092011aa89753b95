"""Each model of the catalogue, run from its bundled file, gives its reference values."""

import pytest

from tests.catalogue.lists import CHECKS

CASES = [
    pytest.param(check, id=f"{kind}-{check}") for kind, checks in CHECKS.items() for check in checks
]


@pytest.mark.parametrize("check", CASES)
def test_the_model_gives_its_reference_values(check):
    assert check.computed() == pytest.approx(check.expected(), rel=check.within, abs=0)
