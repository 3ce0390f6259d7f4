"""What the source and the tests keep to."""

import re
from collections import Counter
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "orchestrator"


def test_approx_does_not_accept_zero_for_a_tiny_value():
    assert pytest.approx(1e-15) != 0
    assert pytest.approx([1e-15, 1], rel=0.1) != [0, 1]
    assert pytest.approx([1e-15, 0], rel=0.1) == [1.05e-15, 1e-17]


def test_the_architecture_page_names_every_package():
    page = (SOURCE.parent / "docs/architecture.md").read_text()
    packages = [path.parent.name for path in SOURCE.glob("*/__init__.py")]
    assert packages and [name for name in packages if f"`{name}`" not in page] == []


def test_no_two_classes_have_one_name():
    source = "\n".join(path.read_text() for path in SOURCE.rglob("*.py"))
    names = Counter(re.findall(r"^class (\w+)", source, re.MULTILINE))
    assert names and [name for name, count in names.items() if count > 1] == []
