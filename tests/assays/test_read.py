"""DataFrames, options, panels and the table that results."""

import numpy as np
import pandas as pd
import pytest

from hybrid_pymc.assays import read_assays, read_panel
from hybrid_pymc.errors import HybridWarning, InputError


@pytest.fixture
def assays():
    return read_assays(
        pd.DataFrame(
            {
                "sample": ["a", "b", "a", "c", "d", "e"],
                "pool_size": [1, 1, 1, 1, 4, 4],
                "value": ["<0.5", "<0.2", 0.3, ">9", "<0.1", 2.0],
                "<b>sex": pd.Categorical(list("mfmffm"), categories=["m", "f"]),
            },
            index=[9, 9, 7, 3, 2, 1],
        )
    )


def test_a_frame_keeps_its_covariate_types(assays):
    assert assays.covariates["<b>sex"].cat.categories.tolist() == ["m", "f"]
    assert assays.sample.tolist() == [0, 1, 0, 2, 3, 4]
    assert read_assays(assays) is assays


@pytest.mark.parametrize("dtype", ["float64", "float32", "Float64", "Float32", "object", "string", "category"])
def test_any_dtype_gives_the_same_values(dtype, spelled):
    frame = pd.DataFrame({"value": pd.Series([0.7, None, 0.2, 3]).astype(dtype)})
    assert spelled(read_assays(frame, lod=0.7, blank="nondetect")) == "0.7 <0.7 <0.7 3"


def test_nullable_flags_and_a_named_index(spelled):
    frame = pd.DataFrame({"value": [1, 2, 3], "below_lod": pd.array([True, None, None], "boolean")})
    assays = read_assays(frame.set_axis(pd.Index(["a", "b", "b"], name="sample")))
    assert (spelled(assays), assays.n_samples) == ("<1 2 3", 2)


def test_assays_do_not_change_with_the_frame():
    frame = pd.DataFrame({"value": [1.0, 2.0], "age": [30.0, 40.0]})
    assays = read_assays(frame)
    frame.iloc[0] = 99.0
    assert (assays.value[0], assays.covariates["age"][0]) == (1, 30)


def test_to_frame_reads_back(assays):
    again = read_assays(assays.to_frame())
    for name in ("value", "censoring", "lod", "ulod", "pool_size", "sample", "sample_labels"):
        np.testing.assert_array_equal(getattr(again, name), getattr(assays, name))


def test_subset_renumbers_samples(assays):
    men = assays.subset(assays.covariates["<b>sex"] == "m")
    assert (men.sample.tolist(), men.sample_labels.tolist(), men.row.tolist()) == (
        [0, 0, 1],
        ["a", "e"],
        [1, 3, 6],
    )
    for mask in ([True], [0, 1, 0, 1, 0, 1], [False] * 6):
        with pytest.raises(InputError, match="mask"):
            assays.subset(mask)


def test_assumed_limits_never_contradict_a_reading(assays):
    lod, ulod = assays.assumed_limits()
    assert lod.tolist() == [0.5, 0.2, 0.2, 0.5, 0.1, 0.1]
    assert ulod.tolist() == [9] * 6


def test_printing_shows_counts_and_columns(assays):
    assert "6 readings of 5 samples" in repr(assays)
    assert "pool_size = pool_size" in repr(assays)
    assert repr(assays).splitlines()[-2].split() == ["1", "3", "4", "2", "1"]
    assert "<b>" not in assays._repr_html_()


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("no/such.csv", {}, "Cannot read"),
        (".", {}, "Cannot read"),
        ([1, 2], {}, "not list"),
        (pd.DataFrame(), {}, "empty"),
        (pd.DataFrame({"value": [1, np.inf]}), {}, "Row 2 has 'inf'"),
        *[
            (pd.DataFrame({"value": [1]}), options, next(iter(options)))
            for options in (
                {"lod": "0.5"},
                {"lod": np.nan},
                {"ulod": [1, 2]},
                {"lod": 2, "ulod": 1},
                {"blank": "zero"},
                {"decimal": ";"},
                {"sheet": "a"},
                {"columns": ["value"]},
            )
        ],
    ],
)
def test_bad_arguments(source, options, message):
    with pytest.raises(InputError, match=message):
        read_assays(source, **options)


def test_a_named_encoding(read):
    content = "value,site\n1,Łódź".encode("cp1250")
    assert read(content, encoding="cp1250").covariates["site"][0] == "Łódź"
    for encoding, message in (("utf-8", "Row 2 is not valid"), ("klingon", "unknown")):
        with pytest.raises(InputError, match=message):
            read(content, encoding=encoding)


def test_one_bad_analyte_does_not_stop_the_others(spelled):
    frame = pd.DataFrame(
        [
            ("A", "Cd", "1.4", "µg/L"),
            ("A", "Hg", "see note", "µg/L"),
            ("A", "Pb", "ND", "µg/dL"),
            ("B", "Cd", "<0.5", "µg/L"),
            ("B", None, "2", "µg/L"),
            ("B", "Se", "90", "nmol/L"),
        ],
        columns=["sample", "Analyte", "value", "unit"],
    )
    panel = read_panel(frame, "analyte")
    assert list(panel) == ["Cd", "Hg", "Pb", "", "Se"]
    assert (spelled(panel["Cd"]), panel["Cd"].row.tolist(), panel["Se"].unit) == (
        "1.4 <0.5",
        [1, 4],
        "nmol/L",
    )
    for label, message in (("Hg", "Row 2 has 'see note'"), ("Pb", "--lod"), ("", "blank in row 5")):
        assert isinstance(panel[label], InputError)
        assert message in str(panel[label])


def test_a_panel_split_two_ways_with_replicates_side_by_side(spelled):
    frame = pd.DataFrame({"analyte": list("xyx"), "year": [1, 1, 2], "rep1": [1, 3, 5], "rep2": [2, 4, 6]})
    panel = read_panel(frame, ["analyte", "year"])
    assert {label: spelled(part) for label, part in panel.items()} == {
        ("x", "1"): "1 2",
        ("y", "1"): "3 4",
        ("x", "2"): "5 6",
    }
    assert "2 analytes" in str(read_panel(frame, "year")["1"])


def test_splitting_by_a_column_keeps_its_role():
    table = pd.DataFrame({"pool_size": [1, 1, 4, 4], "value": [0.2, 3.0, 0.7, 2.0], "lod": [0.5, 0.5, 1.0, 1.0]})
    for by, label in (("pool_size", "4"), ("lod", "1")):
        pools = read_panel(table, by)[label]
        assert (pools.pool_size.tolist(), pools.censoring.tolist()) == ([4, 4], [-1, 0])


def test_standards_marked_in_a_type_column_bring_a_warning():
    with pytest.warns(HybridWarning, match="'Standard'.*read as study samples"):
        read_assays(pd.DataFrame({"type": ["Standard", "Unknown", "Unknown"], "value": [100, 2.5, 3.1]}))


def test_blq_censored_at_a_limit_of_detection_brings_a_warning():
    table = pd.DataFrame({"value": ["BLQ", 2.5, 3.1], "lod": 0.5})
    with pytest.warns(HybridWarning, match="limit of quantitation"):
        read_assays(table)
    assert read_assays(table, columns={"lod": "lod"}).value[0] == 0.5
