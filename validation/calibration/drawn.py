"""The models that test the rules of the error bar. A change of those rules needs another seed."""

from validation.calibration import families

_draw = families.Draw(20270104)
HOT = families.hot(_draw) | families.wide(_draw) | families.one_density(_draw)
THERMAL = families.thermal(families.Draw(20270106))
INTERACTING = HOT | THERMAL
FREE = families.free(families.Draw(20270105))
CASES = INTERACTING | FREE
