"""A sample of the fresh data sets, judged as `benchmarks/fresh_data.py` judges them all."""

import families
import fresh_data
import pytest

SAMPLES = {
    "waves": ["nightly_sine", "chirp", "damped_ringing", "faint_line", "thin_film", "echoes"],
    "others": [
        "change_point",
        "bearings",
        "magnetic_dipole",
        "enzyme_kinetics",
        "consecutive_reactions",
        "yes_or_no",
    ],
}


@pytest.mark.validation
@pytest.mark.parametrize("sample", SAMPLES)
def test_none_is_wrong_and_nearly_all_are_trusted(sample, seed):
    records = [fresh_data.judge(families.OPEN[name], seed) for name in SAMPLES[sample]]
    assert not [fault for record in records for fault in record["faults"]]
    assert sum(record["outcome"] == "right" for record in records) >= len(records) - 1


def test_no_held_out_family_hides_an_open_one():
    assert not families.OPEN.keys() & families.held_out().keys()
