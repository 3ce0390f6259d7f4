"""An estimate that its method doubts signs nothing off, wherever it is shown."""

import json
import shutil
from xml.etree import ElementTree

import pytest

import orchestrator
from orchestrator.comparison.formats import junit
from orchestrator.report.verdict import headline

DECK = """the worse of two sources, unless the second is switched off
.param both=1
v1 a 0 dc {agauss(0, 1, 1)}
v2 b 0 dc {agauss(0, 1, 1)}
b1 out 0 v=max(v(a), {both} * v(b)) - 0.1 * (1 - {both}) * (v(a) - 15)
.op
.end
"""


@pytest.fixture(scope="module")
def doubted(tmp_path_factory):
    """min-norm samples one region of two, at the corner that is not the worst."""
    study = {
        "circuit": {"text": DECK},
        "corners": {"one": {"parameters": {"both": 0}}, "two": {"parameters": {"both": 1}}},
        "metrics": {"out": "v(out)"},
        "specs": {"out": {"max": 5}},
        "target": {"sigma": 3},
        "method": {"name": "min-norm", "precision": "20%"},
    }
    return orchestrator.run(study, tmp_path_factory.mktemp("run"), jobs=1)


def test_doubt_at_any_corner_withholds_the_verdict(doubted):
    stored = json.loads((doubted.folder / "summary.json").read_text())
    assert stored["failure"]["high"] < stored["target"]
    assert (stored["worst_corner"], stored["corners"]["one"]["trusted"]) == ("one", True)
    assert (stored["trusted"], stored["verdict"], doubted.exit_status) == (False, "inconclusive", 1)
    assert "Inconclusive, and not to be trusted" in (doubted.folder / "report.html").read_text()


def test_it_cannot_clear_a_revision(doubted, tmp_path):
    baseline = orchestrator.save_baseline(doubted, tmp_path / "base.json")
    found = orchestrator.compare(baseline, doubted)
    assert (found.verdict, found.trusted) == ("inconclusive", False)
    assert ElementTree.fromstring(junit(found))[0].get("skipped") == "1"


def test_the_first_release_s_untrusted_met_opens_as_it_is_but_signs_nothing(doubted, tmp_path):
    path = shutil.copytree(doubted.folder, tmp_path / "old") / "summary.json"
    stored = json.loads(path.read_text()) | {"verdict": "met"}
    for part in stored, *stored["corners"].values():
        del part["trusted"]
    path.write_text(json.dumps(stored))
    old = orchestrator.open_run(path)
    assert (old.summary.verdict, old.summary.trusted, old.exit_status) == ("met", False, 1)
    assert headline(old).text.startswith("Inconclusive")
