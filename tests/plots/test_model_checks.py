"""The plots draw the numbers that the fit gives, and keep the non-detects."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import hybrid_pymc as hp
from tests.simulated import study


def line(axis, label):
    return next(each for each in axis.lines if each.get_label().startswith(label)).get_xydata()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def table():
    return study("normal", {1: 60, 5: 40}, mean=3, sd=2, lod=2, measurement_sd=0.4, replicates=2)


@pytest.fixture(scope="module")
def fit(table):
    return hp.HybridModel("normal", measurement_sd=0.4).fit(table)


def test_the_distribution_starts_at_the_share_of_non_detects(fit, table):
    mean, sd = fit.estimates
    for axis, (size, rows) in zip(hp.plots.distribution(fit).axes, table.groupby("pool_size"), strict=True):
        x, y = line(axis, "Fitted").T
        np.testing.assert_allclose(y, stats.norm.cdf(x, mean, np.sqrt(sd**2 / size + 0.16)), atol=1e-9)
        np.testing.assert_allclose(line(axis, "Observed")[0], [2, (rows["value"] < 2).mean()], atol=1e-6)


def test_detects_keep_their_ranks_among_the_non_detects(fit, table):
    values = np.sort(table["value"][:120])
    expected = stats.norm.ppf((np.arange(120) + 0.5) / 120, fit.estimates["mean"], np.hypot(fit.estimates["sd"], 0.4))
    axis = hp.plots.qq(fit).axes[0]
    np.testing.assert_allclose(line(axis, "Detects"), np.column_stack([expected, values])[values >= 2], atol=1e-4)
    assert line(axis, "Non-detects")[:, 1].tolist() == [2, 2]


def test_the_law_of_differences_is_that_of_two_errors():
    table = study("normal", {1: 80}, mean=3, sd=2, measurement_sd=0.4, replicates=2)
    x, y = line(hp.plots.differences(hp.HybridModel("normal", measurement_sd=0.4).fit(table)).axes[0], "Fitted").T
    np.testing.assert_allclose(y, stats.norm.pdf(x, 0, 0.4 * 2**0.5), atol=0.02)


def test_differences_need_replicates():
    with pytest.raises(hp.InputError, match="no pairs"):
        hp.plots.differences(hp.HybridModel("normal").fit(study("normal", {1: 40}, mean=3, sd=2)))


def test_every_panel_is_labelled(fit):
    panels = [axis for axis in hp.plots.checks(fit).axes if axis.get_visible()]
    assert len(panels) == 7
    assert all(axis.get_xlabel() and axis.get_ylabel() and axis.get_legend() for axis in panels)


def test_the_roc_plot_takes_any_label():
    table = study("gamma", {3: 60}, mean=np.repeat([2, 3], 30), sd=1, arm=np.repeat(["$\\a$", "b"], 30))
    fit = hp.HybridModel("gamma", group="arm").fit(table)
    figure = hp.plots.roc(fit)
    figure.canvas.draw()
    np.testing.assert_allclose(line(figure.axes[0], "AUC")[:, 1], fit.roc()["estimate"])
