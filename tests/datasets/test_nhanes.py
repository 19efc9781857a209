import pytest

from hybrid_pymc.assays import read_assays
from hybrid_pymc.datasets import load_nhanes
from hybrid_pymc.errors import HybridWarning


def test_the_extract_is_complete_and_typical_of_its_source():
    people = load_nhanes()
    assert len(people) == 2000
    assert people.notna().all(axis=None)
    assert people["age"].min() >= 18
    assert set(people["smoker"]) == {"yes", "no"}
    # All adults of the source have mean 188.07 and SD 41.29; allow three standard errors.
    assert people["cholesterol"].mean() == pytest.approx(188.07, abs=3 * 41.29 / 2000**0.5)


@pytest.mark.parametrize("metal", ["cadmium", "mercury"])
def test_flags_mark_the_fill_value_and_the_table_reads_as_it_is(metal):
    people = load_nhanes()
    lod, flagged = people.attrs["lod"][metal], people[f"{metal}_below_lod"]
    assert set(people[metal][flagged]) == {round(lod / 2**0.5, 2)}
    assays = read_assays(people, columns={"value": metal}, lod=lod)
    assert (assays.censoring == -1).tolist() == flagged.tolist()
    assert assays.value.min() == lod


def test_cholesterol_is_not_censored_by_the_flags_of_the_metals():
    assert not read_assays(load_nhanes(), columns={"value": "cholesterol"}).censoring.any()


def test_the_reader_notices_the_substitution_when_it_is_not_declared():
    with pytest.warns(HybridWarning, match="tie at the lowest value, 0.07"):
        read_assays(load_nhanes()[["cadmium"]], columns={"value": "cadmium"})
