"""All that changes during a run. An evolution that is given its state goes on as if it had never stopped."""

from dataclasses import dataclass, field

from daoe.linalg.basis import Array
from daoe.linalg.blocks import Bond, Tensor
from daoe.linalg.work import Work
from daoe.sums.background import Background


@dataclass(kw_only=True)
class State:
    tensors: list[Tensor]
    bonds: list[Bond]  #: bonds[j] lies left of site j
    records: dict[str, list[Array | float]] = field(default_factory=dict)  #: observable -> samples
    clock: int = 0  #: operations done
    work: Work = field(default_factory=Work)
    discarded: float = 0.0  #: the weight that all truncations so far have cut
    abandoned: int = 0  #: operations of earlier attempts, if the run has had to start again


@dataclass(kw_only=True)
class FiniteState(State):
    amplitude: float  #: the operator is this number times the tensors
    first: int  #: the first site that the operator has reached
    last: int  #: the last such site


@dataclass(kw_only=True)
class InfiniteState(State):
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
    #: For the variational value: the further operators, by name; in steps, the last two stops and the width W
    #: of an increment, once there is one; and the gain between those stops.
    kept: dict[str, tuple[list[Tensor], list[Bond]]] = field(default_factory=dict)
    #: Of a purified run: √ρ at rest, and the backgrounds of those operators that lie on another, by name.
    backgrounds: dict[str, Background] = field(default_factory=dict)
    stop: int = 0
    previous_stop: int = 0
    width: int = 0
    last_gain: float = 0.0
    dense_until: int = 0  #: in steps: W may be no shorter, since the curve was found to be rough up to there
    is_fallback: bool = False  #: whether this plain run stands in for a variational one
    #: By the name of a kept operator, since each serves two readings.
    plain_values: dict[str, float] = field(default_factory=dict)
