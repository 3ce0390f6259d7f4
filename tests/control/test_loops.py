"""How each kind of loop is read, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import orchestrator
from oracles.decks import at, compiled, names_of, ngspice_prints, sampled, warned
from orchestrator.errors import InputError, SimulationError
from orchestrator.files.bundled import bundled
from orchestrator.model import Status

pytestmark = pytest.mark.ngspice

FIXED = ".param top=2\nvdd in 0 {top}\nr1 in out 1k\nr2 out 0 1k tc1=0.01\niload 0 out 0\n"
DIVIDER = FIXED.replace("r1 in out 1k", "r1 in out {agauss(1k,10,1)}")


def deck(commands, circuit=DIVIDER):
    """Line 7 is `.control`, so the first command is on line 8."""
    return "{}.control\n{}\n.endc\n".format(circuit, commands.replace("; ", "\n"))


def repeated(body, head=""):
    return f"let k = 0; let kept = vector(50); {head}while k < 50; {body}; let k = k + 1; end"


def checked(commands, circuit=DIVIDER, **study):
    return orchestrator.check({"circuit": {"text": f"* test\n{deck(commands, circuit)}"}, **study})


def kinds(model):
    return [loop.kind for loop in model.about.loops]


def by_corner(found, name):
    return {corner: about.nominal[name] for corner, about in found.corners.items()}


@pytest.mark.parametrize(
    ("body", "name"),
    [
        ("reset; op; let kept[k] = v(out)", "kept"),
        ("op; print v(out); mc_source", "v_out"),
        ("op; let x = v(out); echo $&k $&x >> log; reset", "x"),
        ("reset; op; let sum = sum + v(out)", "sum"),
        ("reset; op; set n = $&k; let wave{$n} = v(out)", "wave"),
        ("reset; op; wrdata run{$&k}.txt v(out)", "v_out"),
        ("reset; op; if v(out) > 1; let sum = sum + 1; end; print out", "out_2"),
    ],
)
def test_what_a_pass_keeps_is_the_metric_and_no_tally_is(body, name):
    model = compiled(deck(repeated(body, "let sum = 0; ") + "; let all2 = mean(kept) + sum"))
    assert model.about.nominal == {name: pytest.approx(1)} and kinds(model) == ["monte-carlo"]
    assert model.about.engine == "in-place" and not model.about.warnings
    assert at(model, {"r1.value": 10})[name] == pytest.approx(2 / 2.1)


@pytest.mark.parametrize(
    "loop",
    [
        "label again; reset; op; let x = v(out); let k = k + 1; if k < 50; goto again; end",
        "repeat; reset; op; let x = v(out); let k = k + 1; if k = 50; break; end; end",
        "foreach seed 11 12 13; setseed $seed; reset; op; let x = v(out); end",
        "while k < runs; reset; op; let x = v(out); let k = k + 1; end",
        "while k < 1e9; reset; op; let x = v(out); if x < 0.5; break; end; let k = k + 1; end",
    ],
)
def test_monte_carlo_however_the_loop_is_written(loop):
    model = compiled(deck(f"let k = 0; {loop}", f"{DIVIDER}.csparam runs={{top*25}}\n"))
    assert kinds(model) == ["monte-carlo"] and model.about.nominal == {"x": pytest.approx(1)}


def test_a_pass_that_is_skipped_leaves_its_sample_missing():
    body = "reset; op; let k = k + 1; if v(out) > 1.01; continue; end; let kept[k] = v(out)"
    model = compiled(deck(f"let k = 0; let kept = vector(60); while k < 50; {body}; end"))
    rows = model.simulate(np.array([[1.0], [-3.0], [0.0]]))
    np.testing.assert_allclose(rows.values[:, 0], [2 / 2.01, np.nan, 1])


def test_the_first_pass_may_be_the_nominal_one():
    body = "if k > 0; alter r2 = base * (1 + 0.1 * sgauss(0)); end; op; let x = v(out)"
    model = compiled(deck(repeated(body, "let base = @r2[resistance]; "), FIXED))
    assert at(model, {"r2.value": 2})["x"] == pytest.approx(2 * 1.2 / 2.2)


def test_a_setting_that_reset_undoes_is_warned_of():
    model = compiled(deck(repeated("op; let x = v(out); reset", "option temp=127; ")))
    assert model.about.nominal == {"x": pytest.approx(1)}
    assert warned(model, "'option temp=127' holds in the first pass") == 1


@pytest.mark.parametrize(
    ("draw", "law"),
    [
        ("alter vdd = 2 + sgauss(0)", stats.norm(2)),
        ("define u(a, b) (a + b * sunif(0)); alter vdd dc = u(2, 1)", stats.uniform(1, 2)),
        ("let d = 2 + sgauss(0); alterparam top = $&d; reset", stats.norm(2)),
        ("let d = exp(sgauss(0)); set text = $&d; alter vdd $text", stats.lognorm(1)),
        ("reset; alter vdd = @vdd[dc] * (1 + sgauss(0))", stats.norm(2, 2)),
        ("if sgauss(0) > 0; alter vdd 1; else; alter vdd 0; end", stats.bernoulli(0.5)),
        ("alter vdd = table[k]", stats.norm(0, 3)),
        ("alter vdd = exponential(2)", stats.expon(scale=2)),
        ("alter vdd = rnd(6)", stats.randint(0, 6)),
        ("alter vdd = poisson(3)", stats.poisson(3)),
        ("alter vdd = (sgauss(0) >= 0) ? 1 : 0", stats.bernoulli(0.5)),
    ],
)
def test_a_draw_of_the_block_has_its_true_distribution(draw, law):
    head = "compose table gauss=50 sd=3; "
    model = compiled(deck(repeated(f"{draw}; op; let x = v(in)", head), FIXED))
    z = np.array([-1.7, -0.3, 0.4, 2.1])
    assert len(names_of(model)) == 1 and model.about.engine == "in-place"
    assert list(model.simulate(z[:, None]).values[:, 0]) == pytest.approx(
        law.ppf(stats.norm.cdf(z))
    )


def test_a_drawn_parameter_reaches_the_mismatch_that_follows_it():
    circuit = ".param size=1\nv1 out 0 {agauss(0, 1/size, 1)}\n"
    body = "let s = 2 + sunif(0); alterparam size = $&s; reset; op; let x = v(out)"
    model = compiled(deck(repeated(body), circuit))
    assert at(model, {"v1.value": 1, "size": stats.norm.ppf(0.75)})["x"] == pytest.approx(1 / 2.5)


def test_each_pass_of_a_sweep_draws_for_itself():
    body = "foreach r r1 r2; alter $r = 1k + 100 * sgauss(0); end; op; let x = v(out)"
    model = compiled(deck(repeated(body), FIXED))
    assert at(model, {"r1.value": 2, "r2.value": -2})["x"] == pytest.approx(0.8)


def test_a_sweep_that_nothing_combines_has_a_metric_for_each_pass():
    circuit = f"{DIVIDER}.meas dc half find v(out) at=1\n"
    loop = "foreach amps 1m -1.5m; alter iload $amps; dc vdd 0 2 1; let top_v = vecmax(out); end"
    model = compiled(deck(loop, circuit))
    expected = {"half_1m": 1, "top_v_1m": 1.5, "half_m1p5m": -0.25, "top_v_m1p5m": 0.25}
    assert model.about.nominal == pytest.approx(expected) and kinds(model) == ["sweep"]


@pytest.mark.parametrize("codes", [8, 400])
@pytest.mark.parametrize("engine", ["auto", "batch"])
def test_a_counted_walk_inside_monte_carlo_is_one_sample(codes, engine):
    walk = (
        f"reset; let code = 0; while code < {codes}; alter iload = 1m * (code / {codes - 1}) ^ 2; "
        "op; let levels[code] = v(out); destroy all; let code = code + 1; end; "
        f"let line = levels[0] + (vecmax(levels) - levels[0]) * vector({codes}) / {codes - 1}; "
        "let inl = vecmax(abs(levels - line)); let kept[k] = inl"
    )
    head = f"let code = 0; let levels = vector({codes}); "
    model = compiled(deck(repeated(walk, head)), engine=engine)
    share = np.arange(codes) / (codes - 1)
    assert kinds(model) == ["monte-carlo", "sweep"]
    assert model.about.nominal == {"inl": pytest.approx(0.5 * np.max(share - share**2))}


@pytest.mark.parametrize("engine", ["auto", "batch"])
def test_a_walk_that_breaks_finds_its_edge_or_is_missing(engine):
    walk = (
        "reset; let volts = 0; while volts < 1.2; alter vdd = volts; op; "
        "if v(out) > 0.52; let kept[k] = volts; break; end; let volts = volts + 0.05; end"
    )
    model = compiled(deck(repeated(walk, "let volts = 0; ")), engine=engine)
    rows = model.simulate(np.array([[0.0], [50.0], [-20.0]]))
    assert kinds(model) == ["monte-carlo", "search"]
    np.testing.assert_allclose(
        rows.values[:, model.about.metrics.index("kept")], [1.05, np.nan, 0.95]
    )


def test_supplies_and_temperatures_round_a_monte_carlo_loop_are_corners():
    inner = repeated("reset; alter vdd $volts; set temp=$t; op; let x = v(out); let half = $volts")
    found = checked(f"let k = 0; foreach volts 1 2; foreach t 27 127; {inner}; end; end")
    expected = {"vdd=1_27C": 0.5, "vdd=1_127C": 2 / 3, "vdd=2_27C": 1, "vdd=2_127C": 4 / 3}
    assert by_corner(found, "x") == pytest.approx(expected)
    assert [loop.kind for loop in found.loops] == ["corners", "corners", "monte-carlo"]
    assert not found.warnings and orchestrator.check(found.study).corners.keys() == expected.keys()


TEMPERATURES = "let xs = vector(2); let n = 0; foreach t 27 127; option temp=$t; op; let x = v(out); let xs[n] = x; let n = n + 1; end"  # noqa: E501


def test_passes_that_are_combined_are_no_corners():
    assert by_corner(checked(f"{TEMPERATURES}; print xs"), "x") == pytest.approx(
        {"27C": 1, "127C": 4 / 3}
    )
    combined = checked(f"{TEMPERATURES}; let drift = xs[1] - xs[0]", temperature=50)
    assert by_corner(combined, "drift") == pytest.approx({"nominal": 1 / 3})
    in_the_study = checked(TEMPERATURES, metrics={"drift": "xs[1] - xs[0]"})
    assert by_corner(in_the_study, "drift") == pytest.approx({"nominal": 1 / 3})


def test_the_study_overrules_the_reading_and_the_conditions():
    as_one = checked(TEMPERATURES, loops={10: "sweep"}).corners["nominal"].nominal
    assert (as_one["x_27"], as_one["x_127"]) == pytest.approx((1, 4 / 3))
    assert by_corner(checked(TEMPERATURES, temperature=77), "x") == pytest.approx({"nominal": 1.2})
    both = checked(TEMPERATURES, corners={"low": {"parameters": {"top": 1}}})
    assert by_corner(both, "x") == pytest.approx({"low_27C": 0.5, "low_127C": 2 / 3})
    loads = checked(
        "foreach a 1m 2m; alter iload $a; op; let x = v(out); end", loops={8: "corners"}
    )
    assert by_corner(loads, "x") == pytest.approx({"iload=0.001": 1.5, "iload=0.002": 2})
    with pytest.raises(InputError, match="'9' names no loop; there are the netlist:10"):
        checked(TEMPERATURES, loops={9: "sweep"})


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        (".temp 27 127", {"27C": 1, "127C": 4 / 3}),
        (".step temp list 27 127", {"27C": 1, "127C": 4 / 3}),
        (".step param top 1 4 2", {"top=1": 0.5, "top=3": 1.5, "top=4": 2}),
        (".step dec param top 1 100 1", {"top=1": 0.5, "top=10": 5, "top=100": 50}),
        (".step vdd list 1 3", {"vdd=1": 0.5, "vdd=3": 1.5}),
        (".step param run 1 500 1", {"nominal": 1}),
        (".step param run 1 500 1\nr3 out 0 {if(run==1, 1, mc(1k, 0.1))}", {"nominal": 2 / 3}),
    ],
)
def test_stepping_cards(cards, expected):
    found = checked("op; let x = v(out)", f"{DIVIDER}{cards}\n")
    assert by_corner(found, "x") == pytest.approx(expected)


def test_analysis_takes_loops_and_branches():
    lines = "let lo = 0; let hi = 4; repeat 20; alter vdd = (lo + hi) / 2; op; if v(out) > 0.7; "
    lines += "let hi = v(in); else; let lo = v(in); end; end; let trip = hi"
    assert compiled(DIVIDER, analysis=lines.split("; ")).about.nominal == pytest.approx(
        {"trip": 1.4}, 1e-5
    )


def test_a_loop_that_never_ends_is_a_timeout_at_its_line():
    with pytest.raises(SimulationError, match=r":9: this loop never ends.*time out"):
        compiled(deck("let k = 0; while k < 3; op; end"))
    waits = "op; let x = v(out); while x > LEVEL; let y = x; end"
    with pytest.raises(SimulationError, match=r"timed out.*loop at the netlist:10"):
        compiled(deck(waits.replace("LEVEL", "0.5")), timeout=0.3)
    rows = compiled(deck(waits.replace("LEVEL", "1.1")), timeout=0.3).simulate(np.array([[-30.0]]))
    assert rows.status[0] == Status.TIMEOUT and "loop at the netlist:10" in rows.notes[0]


@pytest.mark.parametrize(
    ("commands", "message"),
    [
        ("while 1; op", r":8: this 'while' is not closed"),
        ("op; while v(out) < 2; alter vdd = v(in) + sunif(0); op; end", ":9: this loop draws anew"),
        (
            repeated("reset; op; let kept[k] = out") + "; alter vdd = mean(kept); op",
            "sets the circuit by",
        ),
        ("repeat 2; repeat 2; op; if out > 1; continue; end; end; end", ":12: ngspice applies a"),
        # Each pass moves r2 on from the last, so no pass stands for the others.
        (
            repeated("alter r2 = @r2[resistance] + 50 * sgauss(0); op; let x = out"),
            ":10: .* build on each other",
        ),
    ],
)
def test_what_cannot_be_reproduced_stops_at_its_line(commands, message):
    with pytest.raises(InputError, match=message):
        compiled(deck(commands))


def test_a_sample_that_differs_from_the_authors_block_stops_at_its_line():
    # The count of plots grows with the passes, in a way that the reading does not follow.
    body = "reset; op; set n = $#plots; let x = v(out) * $n"
    with pytest.raises(InputError, match=r":14: one sample .* x \(2 against 3\)"):
        compiled(deck(repeated(body)))


@pytest.mark.parametrize(
    "commands",
    [
        "op; let a = v(out); alter r2 3k; option temp=127; op; let x = v(out) - a",
        "alter iload 1m; op; let a = v(out); reset; op; let x = v(out) - a",
        "op; if v(out) > 1; alter @r1[resistance] = 2k; end; op; let x = v(out)",
        "tran 1n 9n; let a = vecmax(s); alter @vs[pulse] = [ 0 3 1n 1n ]; tran 1n 9n; let x = a * vecmax(s) * out[0]",  # noqa: E501
    ],
)
def test_what_a_sample_alters_is_put_back_in_place(commands):
    cards = deck(commands, f"{DIVIDER}vs s 0 pulse(0 2 1n 1n)\n")
    in_place, reloaded = compiled(cards), compiled(cards, engine="reload")
    z = np.array([[-3.0], [2.0], [0.5], [-1.0], [2.0]])
    assert in_place.about.engine == "in-place"
    np.testing.assert_allclose(in_place.simulate(z).values, reloaded.simulate(z).values, rtol=1e-9)


def test_the_bundled_comparator_against_its_own_loop():
    path = bundled("netlists") / "comparator_offset.cir"
    model = compiled(path)
    assert model.about.metrics == ("offset",) and kinds(model) == ["monte-carlo", "search"]
    text = path.read_text().replace("generic45", str(path.with_name("generic45")))
    text = text.replace("dies = 200", "dies = 1").replace(
        "print mean(offsets) stddev(offsets)", "print offset"
    )
    shifted = text.replace("agauss(0,", "(0*").replace(", 1)}", ")}")
    shifted = shifted.replace("inp tail nfet", f"inp tail 0 nch delvto={5e-9 / 4e-13**0.5}")
    theirs = ngspice_prints(shifted.replace("xinp", "minp"))["offset"][0]
    assert (
        at(model, {"xinp.delvto": 2})["offset"] == pytest.approx(theirs, abs=1e-4) and theirs > 7e-3
    )
    assert model.about.engine == "in-place"
    assert 4e-3 < sampled(model, 12)["offset"].std() < 12e-3


def test_a_count_that_a_start_up_file_may_set_is_no_metric():
    head = "if $?runs; let n = $runs; else; let n = 50; end; let k = 0"
    model = compiled(deck(f"{head}; dowhile k < n; reset; op; print v(out); let k = k + 1; end"))
    assert model.about.nominal == {"v_out": pytest.approx(1)} and kinds(model) == ["monte-carlo"]


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("let area = area + out[k]", {"area": 5}),
        ("if out[k] > 1.2; let area = area + 1; end", {"area": 2}),
        ("let step = out[k]; let area = area + 2 * step", {"area": 10, "step": 2}),
    ],
)
def test_the_counter_of_a_loop_over_results_is_no_metric(body, expected):
    block = f"let k = 0; let area = 0; dc vdd 0 4 1; while k < 5; {body}; let k = k + 1; end"
    assert compiled(deck(block)).about.nominal == pytest.approx(expected)


@pytest.mark.parametrize(
    ("table", "store", "cell"),
    [
        ("let t = vector(4)", "t[k]", "t[3]"),
        ("let t = vector(8); reshape t [2][4]", "t[1][k]", "t[1][3]"),
    ],
)
def test_a_study_reads_a_table_as_its_loop_leaves_it(table, store, cell):
    block = (
        f"dc vdd 0 4 1; {table}; let k = 0; while k < 4; let {store} = out[k]; let k = k + 1; end"
    )
    found = checked(block, metrics={"cell": cell})
    assert by_corner(found, "cell") == {"nominal": pytest.approx(1.5)}
