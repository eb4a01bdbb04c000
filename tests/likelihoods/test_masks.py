"""The number behind a mask is never used, whichever library made the mask."""

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.nddata import CCDData
from astropy.table import MaskedColumn, QTable, Table
from astropy.utils.masked import Masked
from declaring_tools import READINGS, TIMES, Watched, decay, decay_problem, log_density

import bayesinv as bi

HIDDEN = np.arange(6) == 2
MASKS = {
    "Masked": lambda x: Masked(x, HIDDEN),
    "MaskedColumn": lambda x: MaskedColumn(x, mask=HIDDEN),
    "list of Masked": lambda x: list(Masked(x, HIDDEN)),
    "list with NA": lambda x: [pd.NA if gap else one for one, gap in zip(x, HIDDEN)],
    "nullable Series": lambda x: pd.Series(x, dtype="Float64").mask(HIDDEN),
}
WITH_UNITS = {
    "QTable": lambda x: QTable({"y": MaskedColumn(x, mask=HIDDEN, unit="Jy")})["y"],
    "table of one column": lambda x: Table({"y": MaskedColumn(x, mask=HIDDEN)}),
    "CCDData": lambda x: CCDData(x, unit="adu", mask=HIDDEN),
    "masked quantity": lambda x: np.ma.array(x * u.m, mask=HIDDEN),
}


@pytest.mark.parametrize("form", MASKS | WITH_UNITS)
def test_masked_data_are_named_or_dropped(form):
    data = (MASKS | WITH_UNITS)[form](READINGS)
    with pytest.raises(bi.InputError, match="position 2"):
        decay_problem(data=data)
    dropped = decay_problem(Watched(decay), data, sigma=0.05, missing="drop")
    shorter = decay_problem(Watched(decay), READINGS[~HIDDEN], TIMES[~HIDDEN])
    assert log_density(dropped, [2, 0.5]) == pytest.approx(log_density(shorter, [2, 0.5]))


@pytest.mark.parametrize("mask", MASKS.values(), ids=MASKS)
def test_every_other_door_names_the_position(mask):
    def step(t, a, k):
        return np.where(t > 2.5, a, k)  # It gives a number for NaN.

    ones = mask(np.ones(6))
    graph = decay_problem().graph
    for door in [
        lambda: decay_problem(sigma=ones),
        lambda: decay_problem(step, t=mask(TIMES)),
        lambda: graph.new_inputs(0, {"t": mask(TIMES)}),
        lambda: bi.priors.Gaussian(ones, sigma=1),
        lambda: bi.linear.System(np.eye(6), ones),
        lambda: bi.kalman.StateSpace(1, 1, process_cov=1, noise_cov=1).filter(ones),
    ]:
        with pytest.raises(bi.InputError, match="position 2"):
            door()


def test_masks_survive_deep_in_lists_and_in_complex_numbers():
    with pytest.raises(bi.InputError, match=r"position \(0, 0, 2\)"):
        decay_problem(data=[[np.ma.array(READINGS, mask=HIDDEN)]])
    with pytest.raises(bi.InputError, match="position 2"):
        bi.linear.System(np.eye(6), Masked(1j * READINGS, HIDDEN))


def test_a_masked_result_is_no_number():
    problem = decay_problem(Watched(lambda t, a, k: Masked(decay(t, a, k), HIDDEN & (a > 4))))
    assert np.isfinite(log_density(problem, [2, 0.5]))
    assert log_density(problem, [4.5, 0.5]) == -np.inf
