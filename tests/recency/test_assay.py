import numpy as np
import pytest

import hivcore as hc


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frr": 0.3}, "no window"),
        ({"mdri_days": 0, "frr": 0}, "no window"),
        ({"frr": 1.5}, "between 0 and 1"),
        ({"cutoff_days": 2}, "exceeds cutoff_days"),
        ({"mdri_rse": -0.1}, "mdri_rse"),
        ({"mdri_days": np.nan}, "mdri_days"),
        ({"frr_rse": "0.2"}, "frr_rse"),
    ],
)
def test_impossible_assays_are_refused(changes, message):
    with pytest.raises(hc.DataError, match=message):
        hc.Assay(**{"mdri_days": 200, "frr": 0.01} | changes)


@pytest.mark.parametrize("changes", [{"mdri_days": 0.5}, {"mdri_rse": 5}])
def test_a_likely_slip_of_unit_gets_a_warning(changes):
    with pytest.warns(hc.DataWarning):
        hc.Assay(**{"mdri_days": 200, "frr": 0} | changes)


def test_mcdougal_terms_that_leave_no_window_are_refused():
    with pytest.raises(hc.DataError, match="no window"):
        hc.Assay.from_mcdougal(
            window_days=180, sensitivity=0.3, short_specificity=0.9, long_specificity=0.7
        )


def test_assays_with_the_same_calibration_are_equal():
    perfect = hc.Assay.from_mcdougal(
        window_days=180, sensitivity=1, short_specificity=1, long_specificity=1
    )
    assert {perfect} == {hc.Assay(mdri_days=np.int64(180), frr=0, cutoff_days=360)}
    assert perfect != hc.Assay(mdri_days=180, frr=0)
