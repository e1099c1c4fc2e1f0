"""The limit of D(γ) as γ → 0."""

from dataclasses import dataclass

import numpy as np

from daoe.curves import power_law
from daoe.linalg.charges import Array

#: Powers p between which D(0) − aγ^p is sought. The lower one stands for "no sign of a limit".
POWERS = 0.15, 2.0
#: D ~ γ^(-1/3) is the weakest divergence known in spin chains; this leaves room for its corrections.
DIVERGENCE_EXPONENT = 0.15


@dataclass(frozen=True)
class Limit:
    """The value of D at γ = 0, its error, and the polynomial that gave it."""

    weights: Array  #: the limit is weights · values
    value: float
    error: float
    diverging: bool
    coefficients: Array  #: of the fitted polynomial, lowest first


def extrapolate(gammas: Array, values: Array, degree: int, points: int, has_root: bool = False) -> Limit:
    """A least-squares polynomial through the ``points`` weakest of the rising ``gammas``.

    The error is the largest distance to what other reasonable forms give: a line through the weakest two
    points, and a parabola and a power law through the weakest three. If D(t) has a tail in 1/√t, damping ends
    that at a time near 1/γ. D(γ) then ``has_root``, and D + a√γ + bγ through those three is one more form.
    """
    fit = _fit(gammas, degree, points)
    value = float(fit[0] @ values)
    others = [_fit(gammas, 1, 2)[0] @ values]
    diverging, by_power_law = False, value
    if len(gammas) >= 3:
        others.append(_fit(gammas, 2, 3)[0] @ values)
        if has_root:
            others.append(_fit(np.sqrt(gammas), 2, 3)[0] @ values)
        by_power_law = _power_law_limit(gammas[:3], values[:3])
        weak, strong = np.diff(values[:3]) / -np.diff(np.log(gammas[:3]))
        diverging = bool(weak >= strong and weak > DIVERGENCE_EXPONENT * abs(values[0]))
    else:
        others.append(values[0])
    error = float(np.abs(np.array(others) - value).max())
    return Limit(fit[0], value, max(error, abs(by_power_law - value)), diverging, fit @ values)


def _fit(gammas: Array, degree: int, points: int) -> Array:
    """[coefficient, point]: the linear map from the values to the polynomial."""
    used = gammas[:points]
    terms = min(degree + 1, len(used))
    fit = np.zeros((degree + 1, len(gammas)))
    inverse = np.linalg.pinv(np.vander(used / used[-1], terms, increasing=True))
    fit[:terms, : len(used)] = inverse / used[-1] ** np.arange(terms)[:, None]
    return fit


def _power_law_limit(gammas: Array, values: Array) -> float:
    weak, strong = np.diff(values)
    if weak * strong <= 0:
        return float(values[0])  # a turning point: the other forms measure the doubt
    return float(values[0] + power_law.continued(1 / gammas[::-1], values[::-1], *POWERS))
