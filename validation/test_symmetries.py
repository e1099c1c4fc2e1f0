"""Block-sparse tensors change no result, whatever the symmetry."""

import numpy as np
import pytest

from daoe.models.period import period_of
from validation.support import sizes
from validation.support.symmetric import MODELS

ADVICE = (
    "compare `daoe run --blocks` with `--no-blocks` on three sites, and look at the symmetries that it names"
)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.full_tier("flux-ladder", "odd-three-site-current", "z2-z2-spin-1")
def test_blocks_equal_dense_tensors(lab, claim, name):
    """The model's symmetries are found, and both engines give the same with them as without."""
    model, known = MODELS[name]
    finite = sizes.small_run(model, periods=2) | {"chi": 256, "weights": 3}
    period = sizes.period(model) / (1 if period_of(model).tick else 4)
    infinite = sizes.run(model, "inf", 1, gamma=1.0) | {
        "period": period,
        "t_max": 2 * period,
        "truncation_weight": 1.3,
    }
    chi = lab.size(48, 128)
    blocks, dense, narrow, wide_blocks, wide = lab.runs(
        *(finite | {"blocks": choice} for choice in (True, False)),
        infinite | {"blocks": False, "chi": chi // 2},
        *(infinite | {"blocks": choice, "chi": chi} for choice in (True, False)),
    )
    used = tuple(blocks.symmetries)
    claim.equal(
        f"the symmetries used, {used}, are {known}", used == known, 1, 0, "the definition of the model"
    )
    for observable in ("correlation", "entropy", "weights"):
        claim.equal(
            f"finite chain: {observable}",
            blocks[observable],
            dense[observable],
            1e-5,
            "dense tensors; 100 cutoffs",
        )
    tolerance = claim.capped(np.abs(wide.msd - narrow.msd).max(), wide.msd.max()) + 1e-5
    claim.equal(
        "infinite chain: MSD",
        wide_blocks.msd,
        wide.msd,
        tolerance,
        "dense tensors; the change from halving χ (capped)",
    )
