"""The search for a gain that varies with the input's level."""

import numpy as np

from loopwright.design.identification import Record
from loopwright.design.identification.estimate import Account, project
from loopwright.design.identification.models import MODELS
from loopwright.design.identification.variation import level_cut
from loopwright.design.identification.variation_search import evident_gains


def test_no_gains_are_evident_where_the_response_stays_outside_the_input_s_range():
    # With so strong a zero in the right half-plane, the output only moves against its steady gain in this log.
    time = np.arange(400.0)
    stairs = np.arange(1.0, 8.0) * 50
    since = np.maximum(time - stairs[:, None], 0.0)
    output = np.sum(-1 + 4 * np.exp(-since / 5000) - 3 * np.exp(-since / 10), axis=0)
    record = Record.of(time, time // 50, output)
    cut = level_cut(record)
    found = project(
        record, Account(MODELS["sopdt-zero"], (5000.0, 10.0), 0.0, at_rest=True, variation=cut._replace(behind=1.0))
    )
    assert len(cut.edges) > 1
    assert evident_gains(found, cut).edges == ()
