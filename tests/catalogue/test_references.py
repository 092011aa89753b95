"""Each model of the catalogue, run from its bundled file, gives its reference values."""

import pytest

from tests.catalogue import table
from tests.catalogue.lists import CHECKS

CASES = [
    pytest.param(check, id=f"{kind}-{check}") for kind, checks in CHECKS.items() for check in checks
]


@pytest.mark.parametrize("check", CASES)
def test_the_model_gives_its_reference_values(check):
    assert check.computed() == pytest.approx(check.expected(), rel=check.within, abs=0)


def test_every_reference_value_is_checked_once_or_excused():
    assert table.unlisted() == []
    assert [value for value, count in table.listed().items() if count > 1] == []


def test_the_manual_lists_what_is_checked():
    """`python -m tests.catalogue.table` rewrites the page."""
    assert table.PAGE.read_text(encoding="utf-8") == table.page()
