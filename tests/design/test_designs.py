import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hybrid_pymc import Design, InputError


def test_text_mapping_and_tuples_make_the_same_value():
    forms = [
        Design("99x1,1x901"),
        Design(" 1 X 901, 99×1 "),
        Design({1: 99, 901: 1}),
        Design([(99, 1), (1, 901)]),
    ]
    assert len({*forms, pickle.loads(pickle.dumps(forms[0]))}) == 1
    assert Design("50x1,49x1,1x901") == forms[0] != Design("99x1,1x901r2")


def test_a_design_prints_as_it_was_written():
    assert str(Design("59x1,1x741,40x5")) == "59x1,1x741,40x5"
    assert str(Design("10x1,5x4r3", replicates=2)) == "10x1r2,5x4r3"


def test_replicates_count_as_assays_but_not_as_specimens():
    design = Design("40x1,30x8r2")
    assert (design.samples, design.assays, design.specimens, design.alpha) == (70, 100, 280, 0.4)


@pytest.mark.parametrize(
    ("design", "text"),
    [
        (Design.random_sample(100), "100x1"),
        (Design.all_pooled(1000, 100), "100x10"),
        (Design.all_pooled(1000, 100, replicates=2), "50x20r2"),
        (Design.one_pool(1000, 100), "99x1,1x901"),
        (Design.two_assay(1000, 100, 0.8), "80x1,20x46"),
        (Design.two_assay(1000, 100, 1), "100x1"),
        (Design.two_assay(1000, 100, 0.06), "6x1,40x10,54x11"),
        (Design.two_assay(1000, 100, 0.06, rounding="paper"), "6x1,94x11"),
        (Design.three_assay(1000, 100, 0.38, 0.4, 5, rounding="paper"), "38x1,22x35,40x5"),
        (Design.one_pool(1000, 100, beta=0.4, second_pool_size=5), "59x1,1x741,40x5"),
    ],
)
def test_named_designs(design, text):
    assert str(design) == text


def test_the_papers_tables_1_and_3():
    table_1 = [str(Design.two_assay(40, 20, alpha)) for alpha in (0, 0.5, 0.75, 0.8, 0.9, 0.95)]
    assert table_1 == ["20x2", "10x1,10x3", "15x1,5x5", "16x1,4x6", "18x1,2x11", "19x1,1x21"]
    settings_3 = [(80, 0), (79, 0.675), (80, 0.8), (79, 0.925), (79, 0.975)]
    table_3 = [str(Design.two_assay(specimens, 40, alpha)) for specimens, alpha in settings_3]
    assert table_3 == ["40x2", "27x1,13x4", "32x1,8x6", "37x1,3x14", "39x1,1x40"]


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(1, 500), st.integers(0, 20_000), st.floats(0, 1))
def test_exact_rounding_uses_just_the_specimens_that_exist(assays, spare, alpha):
    design = Design.two_assay(assays + spare, assays, alpha)
    pools = [part.pool_size for part in design.parts if part.pool_size > 1]
    assert design.assays == assays
    assert design.specimens == (assays + spare if pools else assays)
    assert not pools or max(pools) - min(pools) <= 1
    assert Design(str(design)) == design


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Design("1,000x1"), "Cannot read"),
        (lambda: Design("10x2.5"), "Cannot read"),
        (lambda: Design(""), "Cannot read"),
        (lambda: Design(7), "Cannot read"),
        (lambda: Design("10x0"), "pool size must be at least 1"),
        (lambda: Design("0x5"), "assays must be at least 1"),
        (lambda: Design({2.5: 4}), "whole number"),
        (lambda: Design("10x1r7"), "replicates is 7, past the limit"),
        (lambda: Design("1000000000000x1"), "past the limit"),
        (lambda: Design("1000x1000000"), "specimens is 1,000,000,000, past the limit"),
        (lambda: Design.two_assay(50, 100, 0.5), "more assays than specimens"),
        (lambda: Design.two_assay(1000, 100, 1.2), "alpha .* between 0 and 1"),
        (lambda: Design.two_assay(1000, 100, float("nan")), "alpha must be a finite"),
        (lambda: Design.two_assay(1000, 100, 0.5, rounding="up"), "rounding"),
        (lambda: Design.three_assay(1000, 100, 0.7, 0.4, 5), "add up to 1.1"),
        (lambda: Design.three_assay(200, 100, 0.2, 0.4, 5), "needs at least 260 specimens"),
        (lambda: Design.one_pool(1000, 100, beta=0.4), "together"),
        (lambda: Design.all_pooled(1000, 99, replicates=2), "multiple of 2"),
    ],
)
def test_impossible_designs_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
