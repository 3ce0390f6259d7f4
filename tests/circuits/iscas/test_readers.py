from itertools import product

import numpy as np
import pytest

from orchestrator.circuits.iscas.reader import read_logic
from orchestrator.errors import InputError
from orchestrator.files.bundled import bundled

C17 = bundled("netlists") / "c17.bench"
SIZES = {
    "c17": (5, 2, 6),
    "c432": (36, 7, 160),
    "c499": (41, 32, 202),
    "c880": (60, 26, 383),
    "c1355": (41, 32, 546),
    "c1908": (33, 25, 880),
    "c2670": (233, 140, 1193),
    "c3540": (50, 22, 1669),
    "c5315": (178, 123, 2307),
    "c6288": (32, 32, 2416),
    "c7552": (207, 108, 3512),
}


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "logic.txt").write_bytes(text.encode(encoding))
        return read_logic(tmp_path / "logic.txt")

    return from_text


def responses(logic, vectors=None):
    if vectors is None:
        vectors = np.array(list(product((False, True), repeat=len(logic.inputs)))).T
    nets = logic.evaluate(vectors)
    return np.array([nets[net] for net in logic.outputs])


@pytest.mark.parametrize("name", SIZES)
def test_benchmarks_have_their_published_sizes(pdk, name):
    logic = read_logic(pdk(f"iscas85/{name}.bench"))
    assert (len(logic.inputs), len(logic.outputs), len(logic.gates)) == SIZES[name]


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("c17", "other_spellings/c17.v"),
        ("c17", C17),
        ("c432", "other_spellings/c432.v"),
        ("c432", "other_spellings/c432.bench"),
        ("c499", "c1355.bench"),  # the same function, with its XORs written out
    ],
)
def test_other_spellings_compute_the_same_function(pdk, name, other):
    first = read_logic(pdk(f"iscas85/{name}.bench"))
    second = read_logic(other if other == C17 else pdk(f"iscas85/{other}"))
    vectors = np.random.default_rng(1).random((len(first.inputs), 500)) < 0.7
    assert np.array_equal(responses(first, vectors), responses(second, vectors))


def test_c6288_multiplies(pdk):
    logic = read_logic(pdk("iscas85/c6288.bench", "iscas85/c6288.v"))
    a, b = np.random.default_rng(1).integers(2**15, size=(2, 200))
    bits = np.array([number >> bit & 1 for number in (a, b) for bit in range(16)], bool)
    assert np.array_equal(2 ** np.arange(30) @ responses(logic, bits)[:30], a * b)


@pytest.mark.parametrize(
    ("statement", "function"),
    [
        ("assign y = ~a | ~b & c;", lambda a, b, c: (not a) or (not b and c)),
        ("assign y = a ^ b & c | a;", lambda a, b, c: (a ^ (b and c)) or a),
        ("assign y = a ~^ b ^ c;", lambda a, b, c: not a ^ b ^ c),
        ("assign y = a ^~ b ~^ c;", lambda a, b, c: a ^ b ^ c),
        ("assign y = !(a && b) || ~~c;", lambda a, b, c: not (a and b) or c),
        ("assign y = ~(a ? b : c);", lambda a, b, c: not (b if a else c)),
        ("wire t = a & 1'b1, u; assign u = t, y = u | 1'h0;", lambda a, b, c: a),
        ("nand #(1, 2) (t, a, b), g2 (y, t, ~c);", lambda a, b, c: (a and b) or c),
        ("supply1 up; not #1 (t, u, a); xnor g (y, t, u, up);", lambda a, b, c: False),
        (
            "(* keep *) nor \\g[0] (\\t.x , a, b); /* c */ buf (y, \\t.x );",
            lambda a, b, c: a + b == 0,
        ),
    ],
)
def test_verilog_against_python(read, statement, function):
    logic = read(
        f"`timescale 1ns/1ps\nmodule m(input a, b, input wire c, output y);{statement}endmodule"
    )
    expected = [bool(function(*bits)) for bits in product((False, True), repeat=3)]
    assert responses(logic)[0].tolist() == expected


def test_a_bus_is_its_bits_in_the_order_declared(read):
    logic = read(
        "module m(a, y); input [2:1] a; output [0:0] y; or (y[0], a[1], \\a[2] ); endmodule"
    )
    assert (logic.inputs, logic.outputs) == (("a[2]", "a[1]"), ("y[0]",))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_bench_as_people_save_it(read, encoding):
    text = "# µ\r\ninput( 1 )\r\nOUTPUT(1)\r\nOUTPUT(3)\r\n\t3=BUFF( 2 ) # last\r\n2 = Nand(1,1);"
    assert responses(read(text, encoding)).tolist() == [[False, True], [True, False]]


def test_the_order_of_gates_changes_nothing(read):
    lines = C17.read_text().splitlines()
    backwards = read("\n".join([*lines[:-6], *lines[:-7:-1]]))
    assert [gate.output for gate in backwards.gates] == [g.output for g in read_logic(C17).gates]


BENCH = "INPUT(a)\nOUTPUT(y)\n"
VERILOG = "module m(a, y);\ninput a; output y;\n"


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (BENCH + "y = NOT(u)\nu = AND(a, v)\nv = NOT(u)", 4, "combinational loop: . -> . -> ."),
        (BENCH + "y = AND(a, y)", 3, "combinational loop: y -> y"),
        (BENCH + "u = NOT(a)\ny = AND(u, v)", 4, "nothing drives the net 'v'"),
        (BENCH + "y = NOT(A)", 3, "case-sensitive, and there is a 'a'"),
        (BENCH + "u = NOT(a)", 2, "nothing drives the net 'y'"),
        (BENCH + "y = DFF(a)", 3, "'DFF' is a flip-flop"),
        (BENCH + "y = NANND(a, a)", 3, "unknown gate 'NANND'; did you mean 'nand'"),
        (BENCH + "y = LUT 0x1 ( a )", 3, "unknown gate 'LUT'"),
        (BENCH + "y = NOT(a, a)", 3, "takes one input"),
        (BENCH + "y = AND()", 3, "no inputs"),
        (BENCH + "y = AND(a a)", 3, "separated by commas"),
        (BENCH + "y = NOT(a)\ny = BUF(a)", 4, "already driven on line 3"),
        (BENCH + "y = NOT(a)\na = NOT(y)", 4, "'a' is an input"),
        (BENCH + "y = NOT(a", 3, "cannot read"),
        ("", None, "no inputs"),
        ("INPUT(a)\nOUTPUT(a)", None, "no gates"),
        (VERILOG + "/* two\nlines */ ff r(.D(a), .Q(y));\nendmodule", 4, "'ff' is a flip-flop"),
        (VERILOG + "always @(posedge a) y <= 1;\nendmodule", 3, "flip-flop"),
        (VERILOG + "AOI21 u(y, a, a, a);\nendmodule", 3, "unknown gate 'AOI21'"),
        (VERILOG + "not (y, u);\nassign u = y;\nendmodule", 3, "combinational loop"),
        (VERILOG + "wire u;\nnot (y, u);\nendmodule", 4, "nothing drives the net 'u'"),
        (VERILOG + "not (y);\nendmodule", 3, "takes one input"),
        (VERILOG + "not (y, a)\nendmodule", 4, "expected ';', found 'endmodule'"),
        (VERILOG + "not (y, a);\n", 3, "ends before 'endmodule'"),
        (VERILOG + "not (y, a); /* \nendmodule", 3, "never closed"),
        (VERILOG + "wire [1:0] u;\nnot (y, u);\nendmodule", 4, "'u' is a bus"),
        (VERILOG + "assign y = a + a;\nendmodule", 3, r"found '\+'"),
        (VERILOG + "assign y = " + "(" * 999, 3, "nested too deeply"),
        (VERILOG + "not (y, a);\nendmodule\nmodule n;", 5, "a second module"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_refusals_name_the_line(read, text, line, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(text)
    assert refusal.value.place.line == line
