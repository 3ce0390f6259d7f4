"""Random control scripts that plain ngspice runs to their end, each leaving one number."""

import random
from dataclasses import dataclass

CIRCUIT = """.param p=1
.csparam three=3
.func twice(x) {2*x}
v1 in 0 dc {p}
r1 in out R1 tc1=0.002
r2 out 0 1k
i1 0 out dc 0
"""
SIGMA = 50.0
"""Of r1, which is nominally 1k."""


@dataclass(frozen=True)
class RandomScript:
    commands: str

    def deck(self) -> str:
        circuit = CIRCUIT.replace("R1", f"{{agauss(1k,{SIGMA},1)}}")
        return f"{circuit}.control\n{self.commands}\n.endc\n"

    def pinned(self, z: float) -> str:
        """With every normal at `z`, for plain ngspice."""
        commands = self.commands.replace("sgauss(0)", f"({z})")
        circuit = CIRCUIT.replace("R1", str(1000 + SIGMA * z))
        return f"* pinned\n{circuit}.control\nset numdgt=12\n{commands}\nquit\n.endc\n.end\n"


def random_script(seed: int) -> RandomScript:
    """One that prints `result`, perhaps in each pass of a Monte Carlo loop."""
    return RandomScript("\n".join(_Author(random.Random(seed)).script()))


class _Author:
    def __init__(self, chance: random.Random) -> None:
        self.chance, self.count, self.is_repeated = chance, 0, False
        self.counters: list[str] = []

    def script(self) -> list[str]:
        pick = self.chance.choice
        self.is_repeated = self.chance.random() < 0.6
        body = ["let total = 0", "let a = 0.5", *self.block(0, (), draws=True)]
        body += ["op", "let result = total + a + v(out)", "print result"]
        head = ["define half(x) x / 2", "define tol(x, s) (x * (1 + s * sgauss(0)))"]
        head += [f"let {name} = 0" for name in ("total", "a", *self.counters)]
        if not self.is_repeated:
            return [*head, *body]
        head += ["let run = 0", "let sum = 0", "setplot new", "set keep = $curplot"]
        head += ["let results = unitvec(4)"]
        store = pick(
            [
                ["let {$keep}.results[run] = result"],
                ["set here = $curplot", "setplot $keep", "let results[run] = {$here}.result"],
                ["let sum = sum + result"],
                ["echo $&run $&result"],
            ]
        )
        again = pick(["reset", "mc_source"])
        body = (
            ["alterparam p=1", again, *body] if pick([0, 1]) else [*body, "alterparam p=1", again]
        )
        body += [*store, "let run = run + 1"]
        opening = pick(["while run < 4", "dowhile run lt 4", "repeat 4", "foreach n 1 2 3 4"])
        return [*head, opening, *body, "end", "setplot $keep", "print mean(results) sum"]

    def name(self, stem: str) -> str:
        self.count += 1
        return f"{stem}{self.count}"

    def number(self, known: tuple[str, ...]) -> str:
        pick = self.chance.choice
        first, second = (pick([*known, *known, "a", "three", "0.25", "2", "500m"]) for _ in "12")
        forms = ["{0}", "{0} + {1}", "{0} * {1}", "half({0}) - {1}", "twice({0})", "abs({0} - {1})"]
        forms += ["({0} gt {1}) + 1", "floor({0} + 0.1) % 2", "max({0}, {1})", "2 ^ ({0} lt {1})"]
        return pick(forms).format(first, second)

    def condition(self, known: tuple[str, ...]) -> str:
        left = self.chance.choice(["total", "a", *known, *known])
        sign = self.chance.choice([">", "<", "ge", "le"])
        return f"{left} {sign} {self.chance.uniform(0.1, 2.9):.3f}"

    def block(self, depth: int, known: tuple[str, ...], *, draws: bool) -> list[str]:
        lines = []
        for _ in range(self.chance.randint(1, 3 if depth else 4)):
            kind = self.chance.random()
            if kind < 0.3 and depth < 2:
                lines += self.loop(depth, known)
            elif kind < 0.45 and depth < 3:
                lines += [f"if {self.condition(known)}", *self.block(depth + 1, known, draws=draws)]
                if self.chance.random() < 0.5:
                    lines += ["else", *self.block(depth + 1, known, draws=draws)]
                lines.append("end")
            else:
                lines += self.statement(known, draws=draws)
        return lines

    def statement(self, known: tuple[str, ...], *, draws: bool) -> list[str]:
        pick, value = self.chance.choice, self.number(known)
        text = self.name("text")
        choices = [
            [f"let a = min({value}, 3)"],
            [f"let a = min({value}, 3)", f"set {text} = $&a", f"alter v1 dc = ${text}"],
            [f"alter r2 = 1k + 100 * abs({value})"],
            [f"option temp={pick([-40, 85])}"],
            [f"alterparam p={pick([0.5, 2])}", "reset"],
            ["op", f"let total = total + v(out) * ({value}) / 10"],
            ["op", "let a = v(out)", *["destroy all"] * (not self.is_repeated)],
            ["dc v1 0 1 0.5", "meas dc top max v(out)", "let total = total + top / 10"],
        ]
        if draws:
            choices += [["alter r2 = tol(1k, 0.05)"], ["let a = 1 + 0.1 * sgauss(0)"]]
            choices += [["let a = 1 + 0.1 * sgauss(0)", "alterparam p = $&a", "reset"]]
        return pick(choices)

    def loop(self, depth: int, known: tuple[str, ...]) -> list[str]:
        """Each pass has a load of its own, and adds to the total, so it is no Monte Carlo."""
        pick, k = self.chance.choice, self.name("k")
        self.counters.append(k)
        form = pick(["while", "dowhile", "repeat", "foreach", "goto"])
        body = [f"let {k} = {k} + 1", f"alter i1 dc = {k} * 0.1m", "op"]
        body += [
            "let total = total + v(out) / 10",
            *self.block(depth + 1, (*known, k), draws=False),
        ]
        if form != "goto" and self.chance.random() < 0.5:
            # ngspice gets `continue` right only in an outermost loop.
            word = "break" if depth or self.is_repeated else pick(["break", "continue"])
            jump = [f"if {self.condition((*known, k))}", word, "end"]
            body += [*jump, "let total = total + 0.125"]
        start, last = [f"let {k} = 0"], pick([2, 3])
        if form == "goto":
            label = self.name("top")
            return [*start, f"label {label}", *body, f"if {k} < {last}", f"goto {label}", "end"]
        openings = {"repeat": f"repeat {last}", "foreach": f"foreach {self.name('x')} 1 2m 3"}
        return [*start, openings.get(form, f"{form} {k} < {last}"), *body, "end"]
