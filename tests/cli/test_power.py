import json

import pytest
from click.testing import CliRunner

from hybrid_pymc.cli import main

ERRORS = f"--measurement-sd {0.2**0.5} --pooling-sd {0.1**0.5}"
POWER = f"power --biomarker normal --mean 0 --sd 1 {ERRORS} --difference 0.5"


def run(options):
    return CliRunner().invoke(main, f"{POWER} --seed 1 {options}".split(), catch_exceptions=False)


def test_the_cheapest_design():
    document = json.loads(run("--assay-cost 100 --specimen-cost 10 --json").stdout)
    best = document["designs"][0]
    assert (document["recommended"], best["cost"], round(best["asymptotic_power"], 4)) == (
        "29x7",
        9860,
        0.8028,
    )
    assert "29 pools of 7" in run("--assay-cost 100 --specimen-cost 10 --simulations 0").stdout


def test_the_power_of_given_designs():
    designs = json.loads(run("--design 29x7 --design 40x1 --json").stdout)["designs"]
    assert [entry["design"] for entry in designs] == ["29x7", "40x1"]
    for entry in designs:
        assert entry["simulated_power"] == pytest.approx(entry["asymptotic_power"], abs=0.04)
    assert "0.8028" in run("--design 29x7 --simulations 0").stdout


def test_the_cases_may_have_their_own_design_and_sd():
    (entry,) = json.loads(run("--design 30x1 --case-design 20x4 --case-sd 2 --simulations 0 --json").stdout)["designs"]
    assert entry["se"] == pytest.approx((1.2 / 30 + 1.3 / 20) ** 0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "Give --design"),
        ("--design 29x7 --max-pool-size 5", "--max-pool-size belongs to the search"),
        ("--design 1x7", "needs two"),
        ("--assay-cost 100 --specimen-cost 10 --power 1", "between 0 and 1"),
    ],
)
def test_refusals(options, message):
    result = run(options)
    assert result.exit_code == 2
    assert message in result.stderr
