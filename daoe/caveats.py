"""A warning in a result: a code for programs, and a sentence for people. docs/warnings.md lists the codes."""

from typing import Literal, NamedTuple

#: These are public. A released one keeps its name and its meaning.
Code = Literal[
    # runs
    "checkpoint-numerics",
    "checkpoint-restarted",
    "checkpoint-unwritten",
    "density-damped",
    "edge",
    "long-step",
    "not-settled",
    "not-tapered",
    "period-changed",
    "weight-lowered",
    "read-plainly",
    "ring-size",
    "rounding",
    "spin-dissipator",
    "stabilised",
    "sum-rule",
    "thermal-state",
    "truncation",
    # estimates and scans
    "above-tolerance",
    "cell-crossed",
    "constrained",
    "cross-check",
    "densities-mix",
    "fast-transport",
    "gamma-diverges",
    "incomplete",
    "integrable",
    "levy-flights",
    "localised",
    "memory",
    "name-clash",
    "negative",
    "no-current",
    "no-duration",
    "not-stored",
    "rare-samples",
    "run-failed",
    "slow-relaxation",
    "slow-transport",
    "tail-fitted",
    "time-limit",
    "too-cold",
    "too-few-values",
    "unchecked",
    "unmeasured",
    "weak-links",
    # spectra
    "aliasing",
    "dissipator-line",
    "not-decayed",
    "one-centre",
    # checks
    "left-unread",
    "quantity-guessed",
    "rows-left-out",
    "undecided",
    # files of earlier releases
    "converted",
    "unspecified",
]
#: With one of these, the same command would get further if it were repeated.
UNFINISHED: frozenset[Code] = frozenset({"incomplete", "time-limit"})


class Caveat(NamedTuple):
    """One warning."""

    code: Code
    text: str

    def prefixed(self, words: str) -> "Caveat":
        return Caveat(self.code, f"{words}: {self.text}")
