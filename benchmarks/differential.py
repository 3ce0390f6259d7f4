"""Generated decks on every engine, against plain ngspice at pinned draws.

    python benchmarks/differential.py [--decks 5000] [--first 0]

Prints the seed of each deck that is refused or comes out differently.
"""

import argparse
import os
import tempfile
from collections import Counter, defaultdict
from itertools import count
from pathlib import Path

from oracles.generated_decks import Generated, RejectedError, disagreements
from orchestrator.errors import SpiceYieldError
from orchestrator.spice import supervisor

IDLE = defaultdict(list)
UNANSWERED = "more have no answer in plain ngspice"


class Recycled(supervisor._Child):
    """Starting simulators would take most of the time, so like decks pass them on."""

    scaled = False  # `.option scale` can leak into the next deck

    def __new__(cls, kind, settings):
        waiting = IDLE[kind, settings, cls.scaled]
        return waiting.pop() if waiting else super().__new__(cls)

    def __init__(self, kind, settings):
        if not hasattr(self, "home"):
            super().__init__(kind, settings)
            self.home, self.is_sound = IDLE[kind, settings, self.scaled], True

    def run(self, *arguments):
        self.is_sound = False
        done, ending = super().run(*arguments)
        self.is_sound = ending is None
        return done, ending

    def kill(self):
        if not self.is_sound:
            return super().kill()
        if self not in self.home:
            self.home.append(self)
        return 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--decks", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0)
    options = parser.parse_args()
    supervisor._Child, tally = Recycled, Counter()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SPICEYIELD_CACHE"] = f"{folder}/cache"
        for seed in count(options.first):
            if tally.total() - tally[UNANSWERED] == options.decks:
                break
            deck = Generated(seed)
            Recycled.scaled = deck.scaled
            try:
                found = disagreements(deck, Path(folder))
                outcome = "differ" if found else "agree"
            except RejectedError:
                found, outcome = None, UNANSWERED
            except SpiceYieldError as error:
                found, outcome = error, "are refused"
            tally[outcome] += 1
            if found:
                print(f"{seed} ({deck.mode}): {str(found)[:300]}", flush=True)
    print(", ".join(f"{decks:,} {outcome}" for outcome, decks in tally.most_common()))


if __name__ == "__main__":
    main()
