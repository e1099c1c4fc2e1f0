"""The substeps between two samples, from the stages of a model's period."""

from daoe.evolve.settings import Settings
from daoe.models.model import Model
from daoe.models.period import period_of
from daoe.models.staging import Stage
from daoe.mps import splitting
from daoe.mps.splitting import Substep

#: Passes of subspace iteration. A Trotter gate moves the kept subspace a little, and a whole gate a lot.
TROTTER_PASSES, GATE_PASSES = 1, 3


def schedule(model: Model, settings: Settings, can_stop: bool) -> list[Substep]:
    """The substeps of one interval between samples.

    Neighbouring Trotter steps share a substep, unless the run must be able to stop between any two of them.
    """
    period, step = period_of(model), settings.step or 1.0
    if settings.is_tangent:
        return [Substep(0, step)] * round(settings.spacing / step)
    #: The time from one possible stop to the next.
    span = period.tick or (step if can_stop else settings.spacing)
    found = []
    # States meet the first stage first, so operators meet it last.
    for index, stage in list(enumerate(period.stages))[::-1]:
        families = min(stage.width, settings.width(model))
        if stage.is_split:
            own = splitting.substeps(settings.order, stage.duration * span, round(span / step), families)
        else:
            own = [Substep(family, stage.duration) for family in stage.families[:families]]
        found += [substep._replace(stage=index) for substep in own]
    return found * round(settings.spacing / span)


def passes(stage: Stage) -> int:
    """Of subspace iteration, when the gates of a stage are truncated."""
    return TROTTER_PASSES if stage.is_split else GATE_PASSES
