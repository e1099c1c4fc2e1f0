"""What is simulated: the built-in models, and the types from which users build their own.

A model is a Hamiltonian or a period of layers, together with the conserved density whose transport is wanted.
This folder reads and checks it, and works out what follows from its terms alone: its cell, its current and
its time scales.

Read ``model.py`` first, then ``terms.py``. ``local_sum.py`` has the form in which all other code sees a sum
of terms.
"""

from daoe.models.builtin import floquet, hubbard, ising, xx_ladder, xxz
from daoe.models.files import load
from daoe.models.importing import from_quspin
from daoe.models.layer import Layer
from daoe.models.model import Model
from daoe.models.terms import Term

__all__ = ["Layer", "Model", "Term", "floquet", "from_quspin", "hubbard", "ising", "load", "xx_ladder", "xxz"]
