"""A run's progress and warnings on standard error: a bar on a terminal, plain lines elsewhere."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from orchestrator.display.console import duration, make_console, percent, placed_from_here, say
from orchestrator.sampling.progress import Listener, Progress

FIRST_LINE_SECONDS = 2.0
LONGEST_GAP_SECONDS = 60.0
FIRST_PROOF_LINE_SECONDS = 10.0


def describe(progress: Progress, seconds: float | None = None) -> str:
    """One line, with a rate if it is known how many `seconds` the simulations have taken."""
    words = [f"{progress.done:,}" + (f"/{progress.budget:,}" if progress.budget else "")]
    words[0] += " samples"
    if progress.simulated and seconds:
        rate = progress.simulated / seconds
        words.append(f"{rate:,.0f}/s" if rate >= 100 else f"{rate:.3g}/s")
        if progress.done < progress.budget:
            bound = "at most " * (progress.running_yield is None)  # as for a method that adapts
            words.append(f"{bound}{duration((progress.budget - progress.done) / rate)} left")
    if progress.running_yield is not None:
        words.append(f"yield {percent(progress.running_yield)}")
    return ", ".join(words)


def describe_proof(done: int, begun: int) -> str:
    return f"Checking the circuit against plain ngspice: {done} of {begun} simulations"


class Terminal(Listener):
    """Draws on `live` or, without one, prints lines at growing intervals."""

    def __init__(self, console: Console, live: Live | None) -> None:
        self._console = console
        self._live = live
        self._began: float | None = None
        self._gap = FIRST_LINE_SECONDS
        self._due = 0.0
        self._proof_due, self._proof_line = time.monotonic() + FIRST_PROOF_LINE_SECONDS, ""
        self.last: Progress | None = None
        self.seconds = 0.0
        self.shown: set[str] = set()

    def advance(self, progress: Progress) -> None:
        now, self.last = time.monotonic(), progress
        if self._began is None or not progress.simulated:  # what was stored does not set the rate
            self._began = now
            self._due = 0 if self._live else now + self._gap
        self.seconds = now - self._began
        if now < self._due:
            return
        line = describe(progress, self.seconds)
        if self._live is None:
            say(self._console, line)
            self._gap = min(1.5 * self._gap, LONGEST_GAP_SECONDS)
            self._due = now + self._gap
        else:
            self._live.update(self._bar(progress.done, progress.budget, line))
            self._due = now + 0.1

    def proving(self, done: int, begun: int) -> None:
        line, now = describe_proof(done, begun), time.monotonic()
        if self._live:
            self._live.update(self._bar(done, begun, line))
        elif now >= self._proof_due and line != self._proof_line:
            say(self._console, line)
            self._proof_due, self._proof_line = now + FIRST_PROOF_LINE_SECONDS, line

    def _bar(self, done: int, total: int, line: str) -> Table:
        row = Table.grid(padding=(0, 1))
        width = max(4, min(30, self._console.width - 68))
        row.add_row(ProgressBar(total or None, done, width), Text(line))
        return row

    def notice(self, text: str) -> None:
        say(self._console, f"note: {text}", "cyan")

    def warning(self, text: str) -> None:
        if text not in self.shown:
            self.shown.add(text)
            say(self._console, f"warning: {placed_from_here(text)}", "yellow")


@contextlib.contextmanager
def terminal_progress(*, closing: bool = True) -> Iterator[Terminal]:
    """A listener for any workflow's `progress`. With `closing`, a last line sums it up."""
    console = make_console(stderr=True)
    with contextlib.ExitStack() as stack:
        live = None
        if console.is_terminal and not console.is_dumb_terminal:
            waiting = Text("Reading the circuit", "dim")
            live = Live(waiting, console=console, transient=True, redirect_stdout=False)
            stack.enter_context(live)
        listener = Terminal(console, live)
        yield listener
    if not closing or (last := listener.last) is None:
        return
    if last.done > last.simulated:
        stored = last.done - last.simulated
        listener.notice(f"{stored:,} samples were stored already, {last.simulated:,} simulated now")
    elif last.done and live is None:
        # No time is left, and the verdict that follows has the yield over all corners.
        ended = replace(last, budget=last.done, running_yield=None)
        say(console, describe(ended, listener.seconds))


def warn(*warnings: str) -> None:
    """Show warnings that did not come through a listener."""
    listener = Terminal(make_console(stderr=True), None)
    for text in warnings:
        listener.warning(text)
