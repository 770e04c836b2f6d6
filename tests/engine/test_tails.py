import numpy as np
import pytest
from scipy.special import gammainc, gammaincc, log_ndtr, ndtr

from hapscan.engine.numerics.tails import chi_squared_tail, normal_tails


@pytest.mark.parametrize("df", [1, 2, 3, 4, 13, 80, 481])
def test_the_chi_squared_tail_is_scipys(df):
    statistic = np.concatenate([[0], np.geomspace(1e-12, 1200, 300), np.linspace(df / 2, 2 * df, 50)])
    p, neglog10p = chi_squared_tail(statistic, np.full(len(statistic), df))
    upper, lower = gammaincc(df / 2, statistic / 2), gammainc(df / 2, statistic / 2)
    np.testing.assert_allclose(p, upper, rtol=1e-11)
    logs = np.where(upper < 0.5, np.log(upper), np.log1p(-np.minimum(lower, 0.6)))
    np.testing.assert_allclose(neglog10p, -logs / np.log(10), rtol=1e-10, atol=1e-300)


def test_far_tails_and_missing_values():
    z = np.array([30, 36, 40, 1000.0])
    expected = -(log_ndtr(-z) + np.log(2)) / np.log(10)
    np.testing.assert_allclose(chi_squared_tail(z**2, np.ones(4))[1], expected, rtol=1e-13)
    np.testing.assert_allclose(normal_tails(np.array([-30, 0, 2, np.nan])), 2 * ndtr([-30, 0, -2, np.nan]))
    p, neglog10p = chi_squared_tail(np.array([np.nan, 1, np.inf]), np.array([1, np.nan, 3]))
    np.testing.assert_array_equal([p, neglog10p], [[np.nan, np.nan, 0], [np.nan, np.nan, np.inf]])
