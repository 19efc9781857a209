import pytest

from hybrid_pymc.errors import InputError


@pytest.mark.parametrize(
    "headers",
    [
        "rep1,rep2",
        "value_1,value_2",
        "Conc A,Conc B",
        "Replicate 1,Replicate 2",
        "value,value_dup",
        "Result #1,Result #2",
        "Cd rep 1 (µg/L),Cd rep 2 (µg/L)",
        "value1,value2",
    ],
)
def test_replicates_side_by_side(headers, read, spelled):
    assays = read(f"pool_size,{headers},Mean conc,sex / 1,1.4,1.5,1.45,f / 4,<0.5,0.6,0.5,m")
    assert spelled(assays) == "1.4 1.5 <0.5 0.6"
    assert assays.sample.tolist() == [0, 0, 1, 1]
    assert assays.pool_size.tolist() == [1, 1, 4, 4]
    assert assays.row.tolist() == [2, 2, 3, 3]
    assert assays.covariates["sex"].tolist() == ["f", "f", "m", "m"]


def test_each_replicate_takes_its_own_limit_and_flag(read, spelled):
    content = "value_1,value_2,lod_2,lod_1,nd_1,nd_2 / 0.1,0.1,0.7,0.5,1,1 / 0.6,0.3,0.7,0.5,0,1"
    assert spelled(read(content)) == "<0.5 <0.7 0.6 <0.7"


def test_a_replicate_that_was_not_run(read):
    assert read("rep1,rep2 / 1,2 / 3, / <0.5,4", blank="missing").sample.tolist() == [0, 0, 1, 2, 2]


def test_duplicates_on_two_plates_with_their_own_limits(read, read_warned, spelled):
    content = "sample,plate,replicate,value,lod / A,1,1,ND,0.5 / B,1,1,2,0.5 / A,2,2,ND,0.7 / B,2,2,3,0.7"
    assays = read(content)
    assert (spelled(assays), assays.sample.tolist()) == ("<0.5 2 <0.7 3", [0, 1, 0, 1])
    unnumbered = "sample,plate,value / A,1,1 / A,2,2"
    assert read_warned(unnumbered, "differ in 'plate'").n_samples == 1
    assert read(unnumbered, columns={"sample": "sample"}).n_samples == 1


@pytest.mark.parametrize("ids", [["plate", "sample"], "plate,sample"])
def test_ids_reused_on_another_plate(ids, read):
    content = "plate,sample,replicate,value / p,X1,1,1 / p,X1,2,2 / q,X1,1,3 / q,X1,2,4"
    with pytest.raises(InputError, match=r"Rows 2 and 4 .*--column sample=plate,sample"):
        read(content)
    assays = read(content, columns={"sample": ids})
    assert assays.sample_labels[assays.sample].tolist() == ["p/X1", "p/X1", "q/X1", "q/X1"]
    assert list(assays.covariates) == ["plate"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *[(f"pool_size,value / 1,1 / {size},2", "Row 3 .* pool size") for size in ("0", "-2", "", "<4", "1e30", "x")],
        ("sample,donor,value / X1,7,1 / X1,8,2", "Rows 2 and 3 .* 'donor' differs"),
        ("sample,value / A,1 / ,2", "no sample id in row 3"),
        ("replicate,value / 1,1 / 2,2", "no column says which sample"),
        ("value_1,value_2,lod_1 / 1,2,0.5", "which value column"),
        ("specimen_id,pool_id,pool_size,value / a,P,2,1 / b,P,2,1", "could be the sample"),
        ("sample,pool_size,value" + " / P,3,1.5" * 3 + " / Q,3,2.5" * 3, "Copies are not replicates"),
    ],
)
def test_refusals(content, message, read):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("sample,value / A,1 / QC low,2 / Std1,3", "'QC low', 'Std1' look like"),
        ("sample,result,duplicate / A,1.4,1.5 / B,2,2.1", "Took columns 'result', 'duplicate'"),
        ("Pools of 8 / value / 1 / 2", "mentions pools"),
        ("subject,value / A,1 / A,2", "'subject' repeats"),
        ("sample,value" + "".join(f" / serum,{i}" for i in range(20)), "20 rows share the id 'serum'"),
    ],
)
def test_warnings(content, message, read_warned):
    read_warned(content, message)


def test_a_filled_in_bench_sheet(read, spelled):
    assays = read(
        "sample,pool_size,specimens,stratum,replicate,value,lod / S1,1,17,f,1,1.4, / S1,1,17,f,2,<0.5, / "
        "S2,3,4; 9; 12,m,1,2.1, / S2,3,4; 9; 12,m,2,2.3,"
    )
    assert (spelled(assays), assays.n_samples) == ("1.4 <0.5 2.1 2.3", 2)
    assert assays.covariates["specimens"].tolist() == ["17", "17", "4; 9; 12", "4; 9; 12"]
