"""Text for people: safe to print on any terminal."""

import codecs
import difflib
import sys
import unicodedata
from collections.abc import Iterable

#: How the field's signs are written where the encoding of the terminal lacks them.
_SPELLED = {
    "χ": "chi", "γ": "gamma", "ω": "omega", "ℓ": "ell", "Δ": "Delta ", "Σ": "sum ", "±": "+/-", "−": "-",
    "→": "->", "∞": "inf", "×": "x", "²": "^2", "½": "1/2", "†": "^+", "₀": "0", "₂": "2",
    "⟨": "<", "⟩": ">", "β": "beta",
}  # fmt: skip
#: The name of the error handler that spells them, for ``str.encode`` and for streams.
SPELL = "daoe-spell"
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    return _SPELLED.get(letter) or ascii(letter)[1:-1], error.start + 1


codecs.register_error(SPELL, _spell)


def spell_on_streams() -> None:
    """For a command whose output may go to a log that is not UTF-8."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=SPELL)


def for_terminal(text: str) -> str:
    """The text, with each sign spelled out that standard output could not encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL).decode(encoding)


def is_control(letter: str) -> bool:
    """Whether a terminal would obey the letter instead of showing it."""
    return (
        unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp")
        or unicodedata.bidirectional(letter) in _REORDERING
    )


def printable(text: str) -> str:
    """Text from a file, with nothing left in it that a terminal would obey."""
    return "".join(ascii(letter)[1:-1] if is_control(letter) else letter for letter in text)


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else all of them."""
    names = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), names, n=1)
    if nearest:
        return f"did you mean {names[nearest[0]]!r}?"
    return f"choose from {', '.join(names.values())}" if names else "there are none"


def describe_bytes(count: float) -> str:
    """A size as people read it, such as "1.2 GB"."""
    from pydantic import ByteSize  # here, so that `daoe --help` does not wait for it

    return ByteSize(count).human_readable(decimal=True, separator=" ")


def describe_seconds(seconds: float) -> str:
    """A duration as people read it, such as "3.5 min"."""
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s"


def describe_share(share: float) -> str:
    """In percent, with two digits, and never with an exponent."""
    percent = float(f"{100 * share:.2g}")
    return f"{percent:.0f}%" if percent >= 100 else f"{percent:.12f}".rstrip("0").rstrip(".") + "%"
