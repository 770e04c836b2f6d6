"""No shrinkage test depends on where a covariate's scale starts, or on its unit."""

import made_up
import numpy as np
import pytest

TABLE = made_up.study(11, n=400, continuous=True)
METHODS = ["eb", "eb-multivariate", "lasso", "ridge", "eb-dependent"]


def scanned(table, scan, **options):
    return made_up.scan_table(table, scan, methods=METHODS, interactions=["dose", "male"], **options)


@pytest.mark.parametrize("p_values", ["model", "robust"])
@pytest.mark.parametrize("scan", ["typed", "windows"])
def test_years_of_birth_give_the_tests_of_ages(scan, p_values):
    recoded = TABLE.assign(dose=1950 - 8 * TABLE["dose"], male=2 - TABLE["male"])
    before, after = (scanned(table, scan, p_values=p_values) for table in (TABLE, recoded))
    assert (before.tests["status"] == "ok").all()
    # Without robust p-values, separate weights are the papers', whose main effect is that at 0.
    is_at_zero = before.tests.eval("method in ['eb', 'eb-dependent'] and test == 'joint'") & (
        p_values == "model"
    )
    for column in ("statistic", "p"):
        is_same = np.isclose(after.tests[column], before.tests[column], rtol=1e-3)
        assert list(is_same) == list(~is_at_zero)
    old, new = (found.effects[found.effects["term"].str.endswith(":dose")] for found in (before, after))
    assert -8 * new["beta"].to_numpy() == pytest.approx(old["beta"].to_numpy(), abs=1e-4)


def test_shrinking_at_the_mean_is_the_papers_estimate_for_centred_exposures():
    centred = TABLE.assign(
        dose=TABLE["dose"] - TABLE["dose"].mean(), male=TABLE["male"] - TABLE["male"].mean()
    )
    papers, robust = scanned(centred, "typed"), scanned(TABLE, "typed", p_values="robust")
    assert robust.tests["statistic"].to_numpy() == pytest.approx(
        papers.tests["statistic"].to_numpy(), rel=1e-3
    )
