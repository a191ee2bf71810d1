import pytest

from benchmarks.oscillators.models import OSCILLATORS
from benchmarks.verdicts import grades


# SciPy takes too long over these two.
@pytest.mark.parametrize("name", sorted(OSCILLATORS.keys() - {"Oregonator", "food chain"}))
def test_verdicts_on_published_oscillators_agree_with_scipy(name):
    graded = dict(reversed(each) for each in grades(name, 1, 120))
    assert set(graded.values()) <= {"agrees", "by chance"}, graded
