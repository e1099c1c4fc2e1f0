"""What is simulated: the built-in models, and the types from which users build their own."""

from daoe.models.builtin import floquet, hubbard, ising, xx_ladder, xxz
from daoe.models.files import load
from daoe.models.layer import Layer
from daoe.models.model import Model
from daoe.models.terms import Term

__all__ = ["Layer", "Model", "Term", "floquet", "hubbard", "ising", "load", "xx_ladder", "xxz"]
