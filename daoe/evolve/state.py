"""All that changes during a run. An evolution that is given its state goes on as if it had never stopped."""

from dataclasses import dataclass, field

from daoe.linalg.blocks import Bond, Tensor
from daoe.linalg.charges import Array
from daoe.linalg.work import Work
from daoe.sums.background import Background
from daoe.sums.periodic_sum import PeriodicSum

#: The directions of time, and the name of the operator that is evolved in each.
FORWARD, BACKWARD, EVOLVED = "forward", "backward", "evolved"


@dataclass(kw_only=True)
class State:
    """What the finite and the infinite chain share."""

    records: dict[str, list[Array | float]] = field(default_factory=dict)  #: observable -> samples
    clock: int = 0  #: operations done
    work: Work = field(default_factory=Work)
    discarded: float = 0.0  #: the weight that all truncations so far have cut
    abandoned: int = 0  #: operations of earlier attempts, if the run has had to start again


@dataclass(kw_only=True)
class FiniteState(State):
    """The operator on a finite chain."""

    tensors: list[Tensor]
    bonds: list[Bond]  #: bonds[j] lies left of site j
    amplitude: float  #: the operator is this number times the tensors
    first: int  #: the first site that the operator has reached
    last: int  #: the last such site


@dataclass(kw_only=True)
class InfiniteState(State):
    """The operators on the infinite chain, and what its readings remember."""

    at_rest: Background  #: √ρ in a purified run, and else the identity
    #: (direction, name) -> the operator that is evolved, and those that a variational reading keeps
    operators: dict[tuple[str, str], PeriodicSum]
    gain: float = 0.0  #: of the MSD since the last sample
    other_gains: list[float] = field(default_factory=list)  #: in a circuit, the same with further densities
    chi: int | None = None  #: the bond dimension that tapering allows, once it has begun
    cut: float = 0.0  #: the largest singular value that was cut from a full bond, as tapering tracks it
    #: The order and the number of the Trotter steps between two samples, once tapering has lengthened them.
    steps: tuple[int, int] | None = None
    #: What ``stability`` tracks: the largest weight across the bonds, and the lowest since.
    peak_weight: float = 0.0
    lowest_weight: float = 0.0
    extra_gamma: float = 0.0  #: the damping that it has added
    damped_from: float | None = None  #: the time at which it began to
    stop: int = 0  #: the last stop of a variational reading, in steps
    previous_stop: int = 0
    width: int = 0  #: W, the steps between two readings once D(t) is smooth
    last_gain: float = 0.0  #: the gain between the last two stops
    dense_until: int = 0  #: in steps: W may be no shorter, since the curve was found to be rough up to there
    lowered_weight: float | None = None  #: the truncation weight, once a sum has diverged with a larger one
    lowered_at: float | None = None  #: the time of the last reading that had the first weight
    is_fallback: bool = False  #: whether this plain run stands in for a variational one
    #: <J|A> by the name of a kept operator, since each serves two readings.
    plain_values: dict[str, float] = field(default_factory=dict)
