"""Finding the files that a deck names, wherever its author kept them."""

import pytest

from oracles.decks import plain, write_files
from orchestrator import InputError, check, init, open_run, run
from orchestrator.netlist.reader import read_deck

SKY130_SECTION = ".lib tt\n.param mc_mm_switch=0\nr{} a 0 1\n.endl\n"


@pytest.fixture
def root(tmp_path, monkeypatch, home):
    """An empty PDK root, on a machine with no other."""
    monkeypatch.setenv("PDK_ROOT", str(tmp_path / "root"))
    return tmp_path / "root"


@pytest.fixture
def read(tmp_path, root):
    def deck_of(lines, files, paths=None):
        deck = write_files(tmp_path, {"work/sim/tb.cir": f"* t\n{lines}\n", **files})
        return read_deck(deck, paths=paths)

    return deck_of


def heads(deck):
    return [card.head for card in deck.cards if card.head[0] != "."]


@pytest.mark.ngspice
@pytest.mark.parametrize("folders", [("", "kit", "sub"), ("kit", "sub"), ("sub",)])
def test_the_order_of_search_is_that_of_ngspice(tmp_path, root, monkeypatch, folders):
    files = {f"./{f}/load.inc": f"r1 a 0 {n + 1}k" for n, f in enumerate(folders)}
    files |= {"sub/top.inc": ".include load.inc", ".spiceinit": "setcs sourcepath = ( kit )"}
    cards = "i1 0 a 1m\n.include sub/top.inc"
    deck = write_files(tmp_path, {"d.cir": f"* t\n{cards}\n", **files})
    found = check({"circuit": deck, "metrics": {"a": "v(a)"}})
    [expected] = plain(cards, "v(a)", files=files)
    assert found.corners["nominal"].nominal["a"] == pytest.approx(expected) == 1
    assert sum("sub/load.inc" in text for text in found.warnings) == (len(folders) > 1)


@pytest.mark.parametrize(
    ("start_up", "commands"),
    [
        ("setcs sourcepath = ( $sourcepath ../Kit )", ""),
        ("setcs sourcepath = ( $sourcepath ../Kit )\nsetcs sourcepath = ( $sourcepath x )", ""),
        ('set sourcepath = ( "no such" $PDK_ROOT/../work/kit ) $ a comment', ""),
        ("set top = ..\nset sourcepath = $top/Kit", ""),
        ("", "pre_setcs sourcepath = ( $inputdir/../Kit $sourcepath )"),
        ("", "set sourcepath = ( ../Kit )"),
    ],
)
def test_sourcepath(read, tmp_path, start_up, commands):
    files = {"work/sim/.spiceinit": start_up, "work/Kit/c.lib": ".lib tt\nr1 a 0 1\n.endl"}
    block, card = f".control\n{commands}\n.endc", ".lib c.lib tt"
    lines = [card, block] if commands.startswith("pre_") else [block, card]
    deck = read("\n".join(lines), files | {"root/x": ""})
    assert (heads(deck), deck.warnings, deck.control) == (["r1"], (), ())
    assert deck.files == {"c.lib": str(tmp_path / "work/Kit/c.lib")}


@pytest.mark.parametrize(
    "name",
    [
        "/home/ann/opamp/models/m.lib",
        "~/opamp/models/m.lib",
        "~ann/models/m.lib",
        "../../../gone/models/m.lib",
        r"C:\Users\Ann\Opamp\Models\M.LIB",
        r"C:\Program Files\My Tool\models\m.lib",
        r'"D:\my designs\models\m.lib"',
        r"\\server\share\models\m.lib",
        r"%USERPROFILE%\models\m.lib",
        "${KIPRJMOD}/models/m.lib",
        "$DESIGNS/models/m.lib",
        "$::env(DESIGNS)/models/m.lib",
        "$::DESIGNS/models/m.lib",
    ],
)
@pytest.mark.parametrize("folder", ["work/sim", "work", "root"])
def test_a_path_from_another_machine_is_found_by_its_tail(read, tmp_path, name, folder):
    files = {f"{folder}/models/m.lib": ".lib tt\nr1 a 0 1\n.endl", f"{folder}/m.lib": "r2 a 0 1"}
    deck = read(f".lib {name} tt", files)
    taken = str(tmp_path / folder / "models/m.lib")
    assert (heads(deck), list(deck.files.values())) == (["r1"], [taken])
    assert [taken in text and "tb.cir:2" in text for text in deck.warnings] == [True]


@pytest.mark.parametrize("name", ["$::env(KIT)", "$env(KIT)", "$(KIT)", "%KIT%", "$::KIT", "~/kit"])
def test_a_variable_that_is_set_leaves_nothing_to_guess(read, tmp_path, monkeypatch, name):
    monkeypatch.setenv("KIT", str(tmp_path / "home/kit"))
    deck = read(f".include {name}/m.inc", {"home/kit/m.inc": "r1 a 0 1", "root/m.inc": "r2 a 0 1"})
    assert (heads(deck), deck.warnings) == (["r1"], ())


def test_two_candidates_must_be_the_same_file(read):
    files = {"work/sim/m.inc": "r1 a 0 1", "root/kit/m.inc": "r1 a 0 1"}
    assert heads(read(".include /opt/kit/m.inc", files)) == ["r1"]
    with pytest.raises(InputError, match=r"tb.cir:2: .*root/kit/m.inc and .*sim/m.inc.*differ"):
        read(".include /opt/kit/m.inc", files | {"root/kit/m.inc": "r1 a 0 2"})


def test_a_file_is_not_taken_for_the_one_that_it_includes(read):
    with pytest.raises(InputError, match=r"m.inc:1: cannot find '/opt/m.inc'.*paths:"):
        read(".include m.inc", {"work/sim/m.inc": ".include /opt/m.inc"})


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("/foss/kit/m.inc", "/foss/kit/", "new"),
        (r"C:\Kit\m.inc", "c:/kit", "new"),
        ("$::MODELS/m.inc", "$::MODELS", "new"),
        ("m.inc", "m.inc", "new/m.inc"),
    ],
)
def test_paths_decide(read, tmp_path, name, old, new):
    files = {"work/sim/m.inc": "r1 a 0 1", "new/m.inc": "r2 a 0 1", "other/kit/m.inc": "r3 a 0 1"}
    paths = {"/foss": tmp_path / "other", "/foss/ki": tmp_path, old: tmp_path / new}
    deck = read(f".include {name}", files, paths)
    assert (heads(deck), deck.warnings) == (["r2"], ())
    with pytest.raises(InputError, match=r"cannot find .*`paths` puts it at .*gone"):
        read(f".include {name}", files, {old: tmp_path / "gone"})


@pytest.mark.parametrize(
    ("name", "installed"),
    [
        ("/foss/pdks/sky130A/libs.tech/ngspice/sky130.lib.spice", "sky130/combined_models"),
        ("/usr/share/pdk/sky130B/libs.tech/combined/sky130.lib.spice", "sky130/combined_models"),
        ("$::SKYWATER_MODELS/sky130.lib.spice", "sky130A/libs.tech/ngspice"),
        ("${PDK_ROOT}/sky130/combined_models/sky130.lib.spice", "sky130A/libs.tech/combined"),
        ("sky130.lib.spice", "sky130B/libs.tech/combined"),
        ("$::180MCU_MODELS/sm141064.ngspice", "gf180"),
        ("$PDK_ROOT/gf180/sm141064.ngspice", "gf180mcuD/libs.tech/ngspice"),
        ("cornerMOSlv.lib", "ihp-sg13g2/libs.tech/ngspice/models"),
        ("$PDK_ROOT/$PDK/models/cornerMOSlv.lib", "ihp-sg13g2/libs.tech/ngspice/models"),
    ],
)
@pytest.mark.parametrize("under", ["root", "home/.volare", "home/.local/share/spiceyield/pdks"])
def test_entry_files_are_known_by_name(read, tmp_path, name, installed, under):
    file = f"{under}/{installed}/{name.rpartition('/')[2]}"
    deck = read(f".lib {name} tt", {file: SKY130_SECTION.format(1)})
    assert (heads(deck), deck.files) == (["r1"], {name: str(tmp_path / file)})


@pytest.mark.parametrize(
    ("name", "variant", "expected"),
    [
        ("sky130.lib.spice", None, "r1"),
        ("sky130.lib.spice", "sky130B", "r3"),
        ("/x/sky130_fd_pr/ngspice/sky130.lib.spice", None, "r2"),
        ("/x/sky130B/libs.tech/combined/sky130.lib.spice", None, "r3"),
        ("${PDK_ROOT}/sky130/combined_models/sky130.lib.spice", None, "r4"),
    ],
)
def test_the_nearest_layout_is_taken(read, monkeypatch, name, variant, expected):
    folders = ["sky130A/libs.tech/combined", "sky130A/libs.tech/ngspice"]
    folders += ["sky130B/libs.tech/combined", "sky130/combined_models"]
    files = {
        f"root/{folder}/sky130.lib.spice": SKY130_SECTION.format(number)
        for number, folder in enumerate(folders, 1)
    }
    monkeypatch.setenv("PDK", variant or "")
    assert heads(read(f".lib {name} tt", files)) == [expected]


def test_a_mapped_root_may_have_another_layout(read, root):
    files = {"root/gf180/sm141064.ngspice": "r1 a 0 1"}
    name = "/foss/pdks/gf180mcuD/libs.tech/ngspice/sm141064.spice"
    assert heads(read(f".include {name}", files, {"/foss/pdks": root})) == ["r1"]


def test_the_bundled_decks_take_the_first_root_in_whichever_layout(read, monkeypatch):
    name = "${PDK_ROOT}/${PDK}/libs.tech/combined/sky130.lib.spice"
    files = {"home/.ciel/sky130A/libs.tech/combined/sky130.lib.spice": SKY130_SECTION.format(1)}
    monkeypatch.setenv("PDK", "sky130A")
    assert heads(read(f".lib {name} tt", files)) == ["r1"]
    files["root/sky130/combined_models/sky130.lib.spice"] = SKY130_SECTION.format(2)
    deck = read(f".lib {name} tt", files)
    assert (heads(deck), deck.warnings) == (["r2"], ())


def test_ltspices_own_parts_may_be_absent(read):
    lines = "d1 a 0 d\n.model d d\n.lib C:\\users\\ann\\My Documents\\lib\\cmp\\standard.dio"
    assert ["standard.dio" in text for text in read(lines, {}).warnings] == [True]
    assert len(read(lines, {"work/sim/standard.dio": ".model 1n4148 d"}).cards) == 3


def test_a_pdk_that_is_not_installed_is_named(read):
    with pytest.raises(InputError, match=r"tb.cir:2: .*spiceyield pdk install gf180"):
        read(".include /foss/pdks/gf180mcuD/libs.tech/ngspice/design.ngspice", {})


def test_libraries_and_data_files_are_found_like_includes(read, tmp_path):
    ihp = "root/ihp-sg13g2/libs.tech/ngspice"
    files = dict.fromkeys([f"{ihp}/models/cornerMOSlv.lib", f"{ihp}/osdi/psp103.osdi"], "")
    files |= {"work/sim/own.cm": "", "work/sim/data/Bits.txt": ""}
    files["work/sim/.spiceinit"] = "osdi '$PDK_ROOT/$PDK/osdi/psp103.osdi'\nosdi $GONE/gone.osdi"
    lines = '.model s d_source(input_file="/home/ann/data/Bits.txt")\n'
    deck = read(lines + ".control\npre_codemodel C:\\spice\\own.cm\n.endc", files)
    assert deck.settings == (
        f"osdi '{tmp_path}/{ihp}/osdi/psp103.osdi'",
        f"codemodel '{tmp_path}/work/sim/own.cm'",
    )
    assert f'"{tmp_path}/work/sim/data/Bits.txt"' in deck.cards[0].text
    assert sum("gone.osdi" in text for text in deck.warnings) == 1


@pytest.mark.ngspice
@pytest.mark.parametrize(("case", "metric"), [("foreign-pdk-path", "vgs"), ("sourcepath", "vout")])
def test_shared_testbenches(shared, tmp_path, root, no_report, monkeypatch, case, metric):
    monkeypatch.setenv("PDK_ROOT", str(shared / "pdk"))
    folder = shared / "faults" / "testbenches" / case
    if not folder.is_dir():
        pytest.skip(f"needs {folder}")
    starter = init(folder / "deck.cir", tmp_path / "init.yaml")
    summary = run(folder / "study.yaml", tmp_path / "run", samples=10, jobs=1).summary
    library, expected = folder / "models/corner.lib", 2.0
    if metric == "vgs":
        library = shared / "pdk/sky130/combined_models/sky130.lib.spice"
        cards = "i1 0 d 10u\nx1 d d 0 0 sky130_fd_pr__nfet_01v8 w=1 l=0.5"
        [expected] = plain(f".lib {library.parent}/continuous/{library.name} tt\n{cards}", "v(d)")
    assert summary.metrics[metric].nominal == pytest.approx(expected, rel=1e-6)
    recorded = open_run(tmp_path / "run").summary.files
    assert list(recorded.values()) == list(starter.files.values()) == [str(library.resolve())]


def test_a_reduced_sky130_library_is_the_whole_one(read):
    files = {"root/sky130/combined_models/sky130.lib.spice": SKY130_SECTION.format(1)}
    deck = read(".lib /foss/pdks/sky130A/libs.tech/ngspice/sky130.lib.spice.tt.red tt", files)
    assert deck.cards[-1].text == "r1 a 0 1" and "continuous models" in deck.warnings[0]


def test_the_parts_of_a_binned_sky130_corner_become_its_section(read):
    parts = ["corners/tt", "r+c/res_typical__cap_typical", "corners/tt/specialized_cells"]
    lines = [f".include /foss/pdks/sky130A/libs.tech/ngspice/{part}.spice" for part in parts]
    lines += [".include $::SKYWATER_STDCELLS/sky130_fd_sc_hd.spice"]
    files = {
        "root/sky130/combined_models/sky130.lib.spice": SKY130_SECTION.format(1),
        "root/sky130/combined_models/corners/tt.spice": "r2 a 0 1",
    }
    deck = read("\n".join([".param mc_mm_switch=1", *lines]), files)
    assert [card.text for card in deck.cards] == [".param mc_mm_switch=1", "r1 a 0 1"]
    assert len(deck.warnings) == len(lines)
