"""The models on which the rules of the error bar were developed. They are no test of it."""

from validation.calibration import families

_draw = families.Draw(20261222)
INFINITE_TEMPERATURE = families.named("development", families.hot(_draw), {0.03: 180, 0.01: 180})
THERMAL = families.named("development", families.thermal(_draw), {0.03: 100})
CASES = INFINITE_TEMPERATURE | THERMAL
