"""The models that test the rules of the error bar. A change of those rules needs another seed."""

from validation.calibration import families

_draw = families.Draw(20261225)
HOT = families.hot(_draw) | families.wide(_draw)
INTERACTING = HOT | families.thermal(_draw) | families.one_density(_draw)
FREE = families.free(families.Draw(20261226))
CASES = INTERACTING | FREE
