"""Arithmetic in what users type, such as ``"pi/4"`` or ``"sqrt(2)*J"``.

The text is cut into numbers, names and signs, and only its syntax tree is walked. Nothing in it is run.
"""

import ast
import cmath
import functools
import operator
import re
from collections.abc import Callable
from typing import Any

#: A number, a name, or a function followed by the trees of its arguments.
Tree = complex | str | tuple[Any, ...]

MAX_LENGTH = 200
CONSTANTS = {"pi": cmath.pi, "π": cmath.pi}
FUNCTIONS = {name: getattr(cmath, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan")}
_SIGNS: dict[type, Callable[..., complex]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: lambda value: 0 - value,  # which leaves the imaginary part +0, as the root of −1 needs
}
_WORD = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)(\s*(?:im|i|j)\b)?|([^\W\d]\w*)")


def constant(name: str) -> complex:
    """The value of a name that needs no model."""
    if name.lower() not in CONSTANTS:
        raise ValueError(f"{name!r:.40} is not a number")
    return CONSTANTS[name.lower()]


@functools.lru_cache(maxsize=4096)
def _parse(text: str) -> Tree:
    words: dict[str, complex | str] = {}

    def stand_in(word: re.Match[str]) -> str:
        """Python's parser sees neither names nor numbers. So a parameter may be called lambda."""
        words[key := f"_{len(words)}"] = word[3] or (
            complex(0, float(word[1])) if word[2] else complex(word[1])
        )
        return f" {key} "

    def tree(node: ast.AST) -> Tree:
        match node:
            case ast.Name(key):
                return words[key]
            case ast.UnaryOp(sign, operand):
                return _SIGNS[type(sign)], tree(operand)
            case ast.BinOp(left, sign, right):
                return _SIGNS[type(sign)], tree(left), tree(right)
            case ast.Call(ast.Name(key), [argument], []):
                return FUNCTIONS[str(words[key]).lower()], tree(argument)
        raise SyntaxError

    signs = _WORD.sub(stand_in, " ".join(text[:MAX_LENGTH].replace("−", "-").replace("^", "**").split()))
    try:
        if len(text) > MAX_LENGTH or not re.fullmatch(r"[-+*/()_\d ]+", signs):
            raise SyntaxError
        return tree(ast.parse(signs.strip(), mode="eval").body)
    except (SyntaxError, KeyError):
        raise ValueError(f"cannot read {text!r:.40} as arithmetic") from None


def names_in(text: str) -> set[str]:
    """The parameters and constants in a text. It is refused if it is no arithmetic."""

    def names(tree: Tree) -> set[str]:
        if isinstance(tree, tuple):
            return set().union(*map(names, tree[1:]))
        return {tree} if isinstance(tree, str) else set()

    return names(_parse(text))


def evaluate(text: str, value_of: Callable[[str], complex] = constant) -> float | complex:
    """A float, unless it has an imaginary part.

    >>> evaluate("cos(pi/3) + 2^-1")
    1.0
    """

    def walk(tree: Tree) -> complex:
        if isinstance(tree, tuple):
            return complex(tree[0](*map(walk, tree[1:])))
        return complex(value_of(tree)) if isinstance(tree, str) else tree

    try:
        value = walk(_parse(text))
    except ArithmeticError:
        value = cmath.nan
    if not cmath.isfinite(value):
        raise ValueError(f"{text!r:.40} divides by zero, or is too large; change it or its parameters")
    return value if value.imag else value.real
