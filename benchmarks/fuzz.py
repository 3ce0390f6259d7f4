"""Coverage-guided fuzzing of the readers: any input gives an answer or an `InputError`, in time.

    pip install atheris
    python benchmarks/fuzz.py table|expression|deck|control [--minutes 10] [--out build/fuzz]

Each distinct traceback or hang is printed once, and its input is kept in the folder.
"""

import argparse
import os
import resource
import signal
import sys
import time
import traceback
import warnings
import zlib
from contextlib import suppress
from pathlib import Path

import atheris

from orchestrator.errors import InputError, Place, SimulationError

MEMORY = 2 * 2**30
SECONDS = 15  # tracing makes the readers about four times slower
MOST_BYTES = 60_000
ROOT = Path(__file__).parent.parent


class Hang(BaseException):
    pass


def table_reader(folder):
    from orchestrator.files.tables import read_table

    def read(data):
        (folder / "table").write_bytes(data)
        table = read_table(folder / "table")
        for name in (*table.numeric[:3], *table.names[:3]):
            for convert in (table.numbers, table.verdicts, table.labels):
                with suppress(InputError):
                    convert(name)

    import pyarrow as pa
    import pyarrow.parquet as pq

    columns = {"a (mV)": [1.0, None], "ok": [True, False], "lot": ["x", "y"], "n": [1, 2]}
    pq.write_table(pa.table(columns), folder / "table", compression="none")
    seeds = [
        "delay (ns),pass\n1.5,yes\n2,no\nmean,1.75\n",
        'sep=;\nTitle\nlot;"v th";l\n;mV;nm\nA;1.234,5;45\nB;#N/A;4,6e1\n',
        "# a b\n1 2m\n3 4µ\n",
        "| a | b |\n|---|---|\n| 1 | 5% |\n",
    ]
    encoded = [*(seed.encode() for seed in seeds), seeds[1].encode("utf-16")]
    words = ['"', "\t", "sep=", "failed", "total", "nan", "inf", "1e999", "\ufeff", "\r", "−"]
    return read, [*encoded, (folder / "table").read_bytes()], words


def expression_reader(folder):
    from orchestrator.netlist.calls import with_draws_fixed
    from orchestrator.netlist.hierarchy import definitions
    from orchestrator.netlist.reader import parse_deck
    from orchestrator.variation.behavioural import with_values
    from orchestrator.variation.draws import Draws, Site
    from orchestrator.variation.formula import OPERATIONS, Graph
    from orchestrator.variation.scope import Scope

    cards = ".param a=2 off=0 z={agauss(0,1,1)**3} d={z} t={temper*z}\n.func f(x,y) {x*x-y*z}"
    top = definitions(parse_deck(f"title\n{cards}", "deck", folder).cards)
    site = Site("r1", "value", Place("deck"))

    def read(data):
        text = data.decode(errors="replace").lower()
        mode = ("", "hsa", "psa", "lta")[len(text) % 4]
        for step in (
            lambda scope: scope.value(text, site),
            lambda scope: scope.is_live(text),
            lambda scope: with_values(text, scope, site),
            lambda _: with_draws_fixed(text, 1.3, 0.8, 1, pasted=len(text) % 3 == 0),
        ):
            with suppress(InputError):
                step(Scope(Draws(Graph(), True, frozenset(), mode), top))

    seeds = [
        "{a>1 ? -d**2 : f(z,1.5meg)/3e-2}",
        "'gauss(1k, 0.1 a)+off*limit(1,2)%unif(2,1)'",
        "v(a,b)*t+f(v(x),agauss(0,a,1)^-2)",
    ]
    words = [*(f"{name}(" for name in OPERATIONS if name.isalnum()), "agauss(", "aunif(", "**"]
    return read, [seed.encode() for seed in seeds], [*words, "temper", "1e999", "&&", "mil"]


def deck_reader(folder):
    from orchestrator.files.text import decode
    from orchestrator.netlist.hierarchy import definitions
    from orchestrator.netlist.reader import parse_deck
    from orchestrator.spice.operating_point import weakly_held_nodes
    from orchestrator.spice.slots import Slots
    from orchestrator.spice.template import write_template
    from orchestrator.variation.bins import ModelBinder
    from orchestrator.variation.draws import Draws
    from orchestrator.variation.elaborate import elaborate
    from orchestrator.variation.formula import Graph
    from orchestrator.variation.scope import Scope
    from orchestrator.variation.traps import draw_warnings

    class NoSimulator:
        def model_value(self, *_):
            return None

    def read(data):
        text = decode(data, Place("deck"))
        if any(sign in text for sign in ("~", "..", "\\")) or _names_a_path(text):
            return  # only the library beside the deck is to be read
        deck = parse_deck(text, "deck", folder)
        graph = Graph()
        top = elaborate(
            Scope(Draws(graph, True, frozenset(), deck.behaviour), definitions(deck.cards))
        )
        binder = ModelBinder(graph, NoSimulator(), scale=1.0, per_finger=False)
        for line in top.walk():
            if line.is_device:
                binder.bind(line)
        write_template(top, Slots(), wanted=(), prune=True)
        weakly_held_nodes(top)
        draw_warnings(top, [])

    (folder / "p.lib").write_text(".lib tt\n.param k=1\n.endl\n.lib ff\n.lib p.lib tt\n.endl\n")
    seeds = [
        "t\n.lib p.lib ff\n.param a=agauss(0,1,1) b={a}\n.func f(x) {x*a}\nb1 o 0 v=f(v(i))**2\n",
        "t\n.subckt s a gnd params: w=1u\n.if (w>0)\nm1 a a 0 0 n w={w}\n+ l=1u $ c\n.else\n"
        "r1 a 0 4k7\n.endif\n.model n.1 nmos (lmin=0 lmax=1 wmin=0 wmax=1 vth0='unif(1,0.1)')\n"
        ".ends\nx1 a 0 s m=2 w={gauss(1u,0.1,3)}\n.option scale=1,temp=5\n",
        "t\nr1 a 0 rm {mc(1k,0.1)}\n.model rm res (r=1 dev/gauss 5% lot/1=2%)\nq1 a a 0 q\n"
        ".model q ako:p npn bf=9 dev 1\nv1 a 0 pulse(0 {if(1,2,3)}) ac 1\n.meas tran m max v(a)\n"
        'e1 b 0 poly(1) a 0 1 2\n.model d d_source(input_file="x")\n.control\nop\n.endc\n.end\n',
    ]
    words = [".include p.lib", ".ends", ".subckt ", ".elseif", ".global ", ".temp ", "\n+", "µ"]
    return read, [seed.encode() for seed in seeds], [*words, "agauss(", "temper", "\n*#"]


def _names_a_path(text):
    lines = text.lower().split("\n")
    return any(sign in line for line in lines for sign in "/$" if ".inc" in line or ".lib" in line)


def control_reader(folder):
    from oracles.scripts import CIRCUIT, random_script
    from orchestrator.control.reading import read_testbench
    from orchestrator.netlist.control import HARMLESS, SHOWS
    from orchestrator.netlist.reader import parse_deck
    from orchestrator.study import Corner, load_study

    study = load_study({"circuit": {"text": "unused"}})
    circuit = f"t\n{CIRCUIT.replace('R1', '1k')}.op\n.control\n"

    def read(data):
        text = data.decode(errors="replace")
        if not any(word in text.lower() for word in (".inc", ".lib", "source ", "osdi", "codem")):
            with suppress(SimulationError):  # a loop that never ends
                read_testbench(
                    parse_deck(f"{circuit}{text}\n.endc", "deck", folder), study, Corner()
                )

    decks = sorted((ROOT / "tests" / "control" / "testbenches").glob("*.cir"))
    seeds = [path.read_text().partition(".control")[2].partition(".endc")[0] for path in decks]
    seeds += [random_script(seed).commands for seed in range(8)]
    seeds += [".endc\n.step param p 1 3 1\n.temp 1 2\n.four 1k v(out)\n.print dc v(a)\n.control"]
    words = [f"\n{name} " for name in (*HARMLESS, *SHOWS)]
    words += [
        "$&",
        "$#",
        "$?",
        "{$",
        "sunif(0)",
        "poisson(",
        "vector(",
        "$curplot",
        "@r1[r]",
        "1e999",
    ]
    return read, [seed.encode() for seed in seeds], words


READERS = {
    "table": table_reader,
    "expression": expression_reader,
    "deck": deck_reader,
    "control": control_reader,
}


def amplified(data):
    """Mutation makes short inputs, so now and then a stretch between 0x01 bytes is repeated."""
    before, *rest = data.split(b"\x01", 2)
    if len(rest) < 2 or (shift := zlib.crc32(data) % 128) > 7:
        return b"".join([before, *rest])
    return before + rest[0] * (MOST_BYTES // (len(rest[0]) + 1) >> shift) + rest[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reader", choices=READERS)
    parser.add_argument("--minutes", type=float, default=10, help="of CPU time")
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "fuzz")
    options = parser.parse_args()
    folder = options.out / options.reader
    (corpus := folder / "corpus").mkdir(parents=True, exist_ok=True)
    with atheris.instrument_imports(include=["orchestrator"]):
        read, seeds, words = READERS[options.reader](folder)
    for number, seed in enumerate(seeds):
        (corpus / f"seed{number}").write_bytes(seed)
    escaped = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in [*words, "\x01"])
    (folder / "words").write_text("".join(f'"{word}"\n' for word in escaped))

    def hang(*_):
        raise Hang

    warnings.simplefilter("error")
    signal.signal(signal.SIGPROF, hang)
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    faults, inputs, end = set(), 0, time.process_time() + 60 * options.minutes

    def attempt(data):
        nonlocal inputs
        inputs += 1
        try:
            signal.setitimer(signal.ITIMER_PROF, SECONDS)
            try:
                read(amplified(data))
            finally:
                signal.setitimer(signal.ITIMER_PROF, 0)
        except InputError:
            pass
        except (Exception, Hang) as error:
            frames = traceback.extract_tb(error.__traceback__)
            last = [frame for frame in frames if "orchestrator" in frame.filename][-1]
            fault = f"{type(error).__name__} in {Path(last.filename).name}, {last.name}"
            if fault not in faults:
                faults.add(fault)
                kept = folder / f"fault{len(faults)}"
                kept.write_bytes(amplified(data))
                print(f"{kept}: {fault}:{last.lineno}: {str(error)[:200]}", flush=True)
        if time.process_time() > end:
            print(f"{inputs:,} inputs, {len(faults)} faults", flush=True)
            os._exit(bool(faults))

    flags = [f"-dict={folder / 'words'}", "-max_len=1500", "-seed=1", "-verbosity=0"]
    atheris.Setup([sys.argv[0], *flags, f"-artifact_prefix={folder}/", str(corpus)], attempt)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
