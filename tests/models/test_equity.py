import numpy as np
import pytest
from inequality.atkinson import Atkinson
from inequality.gini import Gini
from inequality.theil import Theil, TheilD

import equilane as el
from equilane import equity


@pytest.mark.parametrize("seed", range(5))
def test_the_measures_agree_with_pysal_and_weights_count_people(seed):
    random = np.random.default_rng(seed)
    values, people, groups = (
        random.lognormal(size=30),
        random.integers(0, 6, 30),
        random.integers(3, size=30),
    )
    everyone, theirs = np.repeat(values, people), np.repeat(groups, people)
    assert equity.gini(values, people) == pytest.approx(Gini(everyone).g)
    split = TheilD(everyone, theirs)
    assert equity.theil(values, people, list(groups)) == pytest.approx(
        (Theil(everyone).T, *split.wg, *split.bg)
    )
    for aversion in (0.5, 1, 2):
        assert equity.atkinson(values, people, aversion) == pytest.approx(
            Atkinson(everyone, aversion).A
        )
    assert equity.palma(values, people) == pytest.approx(equity.palma(everyone))
    assert equity.lowest_share(values, people) == pytest.approx(equity.lowest_share(everyone))


def test_by_hand():
    values = np.arange(10, 0, -1)
    assert equity.palma(values) == pytest.approx(1)
    assert equity.lowest_share(values, share=0.25) == pytest.approx(1 + 2 + 1.5)
    assert np.allclose(equity.lorenz([3, 1], [1, 3]), [[0, 0.75, 1], [0, 0.5, 1]])


def test_zero_access():
    one_has_all = [0, 0, 0, 8]
    assert equity.gini(one_has_all) == pytest.approx(0.75)
    assert equity.theil(one_has_all, groups="aabb") == pytest.approx(
        (np.log(4), np.log(2), np.log(2))
    )
    assert equity.atkinson(one_has_all) == pytest.approx(0.75)
    assert equity.atkinson(one_has_all, aversion=1) == 1
    assert equity.palma(one_has_all) == np.inf
    assert equity.gini([0, 0]) == equity.theil([0, 0]).total == equity.atkinson([0, 0]) == 0


@pytest.mark.parametrize(
    ("values", "weights"),
    [([], None), ([1, -1], None), ([1, np.nan], None), ([1, 2], [1]), ([1], [0])],
)
def test_bad_values_are_refused(values, weights):
    with pytest.raises(el.InputError):
        equity.gini(values, weights)
