"""The models that test the rules of the error bar. A change of those rules needs another seed."""

from validation.calibration import families

_draw = families.Draw(20261224)
#: Tolerance -> the seconds that it may take.
_LIMITS = {0.03: 600, 0.01: 600, 0.003: 600}
CASES = (
    families.named("drawn", families.hot(_draw), _LIMITS)
    | families.named("drawn", families.wide(_draw), _LIMITS)
    | families.named("drawn", families.thermal(_draw), _LIMITS)
)
