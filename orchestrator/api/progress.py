"""A progress bar for a notebook or a terminal."""

import contextlib
import html
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from orchestrator.cli.progress import describe, describe_proof, terminal_progress
from orchestrator.display.console import printable
from orchestrator.sampling.progress import Listener, Progress

_REDRAW_SECONDS = 0.2


@contextlib.contextmanager
def progress_bar() -> Iterator[Listener]:
    """A listener that shows progress and warnings. `progress=True` is short for it.

    In a notebook the bar is plain HTML, which needs no widgets. Elsewhere it is that of the
    commands, on standard error.

    Example:
        >>> with spiceyield.progress_bar() as bar:
        ...     again = spiceyield.run(study, "runs/again", samples=20, progress=bar)
    """
    shell = ipython.get_ipython() if (ipython := sys.modules.get("IPython")) else None
    if not hasattr(shell, "kernel"):
        with terminal_progress() as listener:
            yield listener
        return
    bar = _Notebook()
    try:
        yield bar
    finally:
        bar.finish()


class _Notebook(Listener):
    def __init__(self) -> None:
        from IPython.display import display

        self._said: dict[str, None] = {}
        self._last: Progress | None = None
        self._seconds = 0.0
        self._began = self._drawn = time.monotonic()
        self._output: Any = display(
            {"text/plain": "Reading the circuit"}, raw=True, display_id=True
        )

    def advance(self, progress: Progress) -> None:
        now, self._last = time.monotonic(), progress
        if not progress.simulated:  # what was stored does not set the rate
            self._began = now
        self._seconds = now - self._began
        if now - self._drawn > _REDRAW_SECONDS:
            self._draw()

    def proving(self, done: int, begun: int) -> None:
        if time.monotonic() - self._drawn > _REDRAW_SECONDS:
            self._drawn = time.monotonic()
            self._output.update({"text/plain": describe_proof(done, begun)}, raw=True)

    def notice(self, text: str) -> None:
        self._said[f"Note: {text}"] = None
        self._draw()

    def warning(self, text: str) -> None:
        self._said[f"Warning: {text}"] = None
        self._draw()

    def finish(self) -> None:
        """A run that stops early, or is interrupted, has no time left to show."""
        if self._last:
            self._last = replace(self._last, budget=self._last.done)
        self._draw()

    def _draw(self) -> None:
        self._drawn, last = time.monotonic(), self._last
        lines = [describe(last, self._seconds) if last else "", *self._said]
        share = f' value="{last.done}" max="{last.budget}"' if last and last.budget else ""
        shown = "<br>".join(html.escape(printable(line)) for line in lines)
        bar = f"<progress{share}></progress> " if last else ""
        page = f'<div class="tex2jax_ignore mathjax_ignore">{bar}{shown}</div>'
        self._output.update({"text/plain": "\n".join(lines), "text/html": page}, raw=True)
