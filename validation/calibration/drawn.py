"""The models that test the rules of the error bar. A change of those rules needs other seeds."""

from validation.calibration import families

_draw = families.Draw(20270301)
HOT = families.hot(_draw) | families.wide(_draw)
_thermal = families.thermal(families.Draw(20270302))
THERMAL = {name: _thermal[name] for name in ("warm-ising", "warm-staggered-energy", "cold-xyz")}
INTERACTING = HOT | THERMAL
FREE = families.free(families.Draw(20270304))
_with_gates = "staggered-spin", "filling", "random-cell", "j1-j2", "fermions"
TANGENT = families.in_the_tangent_space({name: HOT[name] for name in _with_gates})
FAR = families.far(families.Draw(20270306))
CASES = INTERACTING | FREE | TANGENT | FAR
