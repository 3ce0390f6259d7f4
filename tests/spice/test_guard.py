"""No route to ngspice starts a program or writes a file, and no sample changes the next."""

from contextlib import closing, suppress

import numpy as np
import pytest

from oracles.decks import compiled
from orchestrator.errors import InputError
from orchestrator.spice.protocol import Job, Stage
from orchestrator.spice.supervisor import Supervisor

pytestmark = pytest.mark.ngspice

RC = "v1 in 0 1 ac 1\nr1 in out {agauss(1k,10,1)}\nc1 out 0 1n\n"
MEASURED = f"{RC}.tran 1n 2n\n.meas tran q find v(out) at=1n\n"


@pytest.mark.parametrize(
    "study",
    [
        {"metrics": {"w": '"\nshell touch MARK\n"'}},
        {"metrics": {"w": '"\\"" > MARK ""'}},
        {"metrics": {"w": "'\"' > MARK '\"'"}},
        {"analysis": ["op", "if 1", "shell touch MARK", "end"]},
        {"analysis": ["set c = shell", "op", "$c touch MARK"]},
        {"analysis": ["foreach measoutfile MARK", "run", "end"]},
        {"analysis": ["set n = measoutfile", 'set $n = "MARK"', "run"]},
        {"analysis": ['set a = ( 1 measoutfile = "MARK" )', "set b = $a", "run"]},
        {"analysis": ["run MARK"]},
        {"parameters": {"a=1\n.control\nshell touch MARK\n.endc\n.param b": 1}},
        {"circuit": '.option measoutfile="MARK"'},
        {"circuit": ".control\nop\nif v(out) > 0\nshell touch MARK\nwrite MARK\nend\n.endc"},
        {"circuit": ".control\nforeach f MARK\nop > $f\nprint out >> $f\nend\n.endc"},
        {"circuit": '.control\nset a = ">"\nop $a MARK\n.endc'},
        {"circuit": ".control\nop\nwhile `touch MARK`\nend\n.endc"},
    ],
)
def test_nothing_is_run_or_written(tmp_path_factory, study):
    def marked(value):
        if isinstance(value, dict):
            return {marked(key): marked(each) for key, each in value.items()}
        if isinstance(value, list):
            return list(map(marked, value))
        return value.replace("MARK", str(folder / "mark")) if isinstance(value, str) else value

    folder = tmp_path_factory.mktemp("guard")
    study = marked(study)
    with suppress(InputError):
        compiled(MEASURED + study.pop("circuit", ""), **study)
    assert not list(folder.iterdir())


def test_an_option_that_names_a_file_is_dropped():
    assert compiled(f'{MEASURED}.option reltol=1e-4 measoutfile="a b"').about.nominal == {"q": 1}


@pytest.mark.parametrize(
    ("deck", "command"),
    [
        ("", "shell touch MARK"),
        ("", "op ; shell touch MARK"),
        ("", "print v(in) > MARK"),
        ("", "set measoutfile=MARK"),
        ("", "let a = `touch MARK`"),
        (".control\nshell touch MARK\n.endc", "op"),
        (" .CONTROL\nshell touch MARK\n.endc", "op"),
        ("*# shell touch MARK", "op"),
        (".option measoutfile=MARK", "op"),
    ],
)
def test_a_stored_circuit_is_held_to_the_same_rule(tmp_path, deck, command):
    deck, command = (text.replace("MARK", str(tmp_path / "mark")) for text in (deck, command))
    job = Job(f"* t\nv1 in 0 1\n{deck}\n.end", (Stage(command),))
    with (
        closing(Supervisor("library", ())) as simulator,
        pytest.raises(InputError, match="not given"),
    ):
        simulator.run(job, np.empty((1, 0)), 10)
    with pytest.raises(InputError, match="not given"):
        Supervisor("library", ("shell true",))


@pytest.mark.parametrize(
    "later",
    [
        "option units=degrees",
        "set units=degrees",
        "foreach units degrees\nlet y = 1\nif x < 0\nbreak\nend\nend",
        "set temp=127",
        "setplot const\nlet offset = 1",
        "if x < 0\nlet pi = 3\nend",
        "if x < 0\nalter c1 = 2n\nend",
    ],
)
def test_rows_do_not_depend_on_what_ran_before(later):
    first = "let y = 0\nif length(offset) gt 0\nlet y = 1\nend\nac lin 1 100k 100k"
    model = compiled(f"{RC}.control\n{first}\nlet x = ph(v(out)) * pi + y\n{later}\nop\n.endc")
    rows = model.simulate(np.zeros((3, 1))).values[:, model.about.metrics.index("x")]
    assert list(rows) == pytest.approx([-np.arctan(0.2 * np.pi) * np.pi] * 3)
