import datetime
import io
import itertools

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib.collections import PathCollection, QuadMesh
from numpy.testing import assert_allclose, assert_array_equal

from fsgd import Interval, StreamRegressor
from fsgd._plot import plot_panels

matplotlib.use("agg")

UNIT = np.linspace(0, 1, 11)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def band(x, estimate=None, se=0.1, **details):
    estimate = np.arange(len(x), dtype=float) if estimate is None else estimate
    return Interval(
        x=x,
        estimate=estimate,
        se=np.broadcast_to(se, len(x)),
        lower=estimate - 3 * se,
        upper=estimate + 3 * se,
        level=0.9,
        method="studentized",
        simultaneous=True,
        _pointwise=np.array([estimate - 2 * se, estimate + 2 * se]),
        **details,
    )


def crossed(*columns):
    return np.array(list(itertools.product(*columns)), dtype=object)


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def outline(collection):
    return collection.get_paths()[0].vertices.T


def test_curve_is_drawn_in_order_with_both_limits_on_the_given_axes():
    x = np.random.default_rng(0).permutation(UNIT)
    ax = plt.subplots()[1]
    assert band(x, x**2, feature_names=("hour",), target_name="delay").plot(ax) is ax
    assert_allclose(ax.lines[0].get_xydata().T, [UNIT, UNIT**2])
    for collection, half_width in zip(ax.collections, (0.2, 0.3), strict=True):
        at, height = outline(collection)
        assert_allclose(np.abs(height - at**2), half_width)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("hour", "delay")
    assert legend_of(ax) == ["estimate", "90% interval", "90% band"]


def test_pointwise_interval_is_not_called_a_band():
    curves = {"estimate": UNIT, "se": UNIT, "lower": -UNIT, "upper": 2 * UNIT}
    ax = Interval(x=UNIT, level=0.995, method="normal", **curves).plot()
    assert legend_of(ax) == ["estimate", "99.5% interval"]


def test_density_follows_the_data_and_leaves_the_limits_alone():
    # Three quarters of the data lie in the left half of the plot; one row lies far outside it.
    quantiles = np.r_[np.linspace(0, 0.5, 31), np.linspace(0.55, 1, 10), 1000]
    ax = band(UNIT, 100 + UNIT, _data_quantiles=quantiles).plot()
    at, height = outline(ax.collections[-1])
    assert height[at < 0.45].max() == pytest.approx(3 * height[at > 0.55].max())
    assert ax.get_xlim()[1] < 1.1
    low, high = ax.get_ylim()
    assert 99 < low + height.max() * (high - low) < 99.7


def test_density_counts_rows_tied_at_either_end():
    ax = band(UNIT, _data_quantiles=np.repeat([0.0, 1.0], 50)).plot()
    at, height = outline(ax.collections[-1])
    assert height[at == 0].max() == pytest.approx(height[at == 1].max())
    assert height[at == 0].max() > 100 * height[np.abs(at - 0.5) < 0.4].max()


@pytest.mark.parametrize("dtype", ["datetime64[ns]", "datetime64[D]", object])
def test_dates_make_a_date_axis(dtype):
    days = np.array([datetime.date(2013, month, 1) for month in range(1, 13)], dtype=dtype)
    ax = band(days, _data_quantiles=days).plot()
    ax.figure.canvas.draw()
    assert ax.lines[0].get_xdata()[1] == dates.date2num(datetime.date(2013, 2, 1))
    assert "Jul" in [label.get_text() for label in ax.get_xticklabels()]
    assert "data density" in legend_of(ax)


@pytest.mark.parametrize("dtype", ["timedelta64[us]", object])
def test_durations_take_a_unit_that_the_density_shares(dtype):
    hours = np.arange(240).astype("timedelta64[h]").astype(dtype)
    ax = band(hours[:25], _data_quantiles=hours, feature_names=("wait",)).plot()
    assert ax.get_xlabel() == "wait (hours)"
    assert_allclose(ax.lines[0].get_xdata(), np.arange(25))
    assert outline(ax.collections[-1])[0].max() == 24


@pytest.mark.parametrize("levels", [["b", "a", "c"], [False, True], [3, 40, 500], ["7", None, 3]])
def test_levels_are_points_with_bars(levels):
    ax = band(np.array(levels, dtype=object)).plot()
    assert [label.get_text() for label in ax.get_xticklabels()] == list(map(str, levels))
    assert ax.lines[0].get_linestyle() == "None"
    assert_allclose(ax.collections[1].get_segments()[1], [[1, 0.7], [1, 1.3]])


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_each_level_has_its_curve(order):
    points = crossed(UNIT, ["_low", "high"])
    estimate = points[:, 0].astype(float) + (points[:, 1] == "high")
    names = tuple(np.array(["dose", "arm"])[order])
    ax = band(points[:, order], estimate, feature_names=names).plot()
    assert legend_of(ax) == ["_low", "high"]
    assert ax.get_xlabel() == "dose"
    assert_allclose([line.get_ydata() for line in ax.lines], [UNIT, UNIT + 1])


def test_two_categories_stand_side_by_side():
    first, second = band(crossed("abc", "uv")).plot().lines
    assert np.all(first.get_xdata() < second.get_xdata())
    assert_array_equal(second.get_xdata().round(), [0, 1, 2])
    assert_array_equal(second.get_ydata(), [1, 3, 5])


@pytest.mark.parametrize("given", [0, 1, 2])
def test_grid_gives_maps_of_estimate_and_width(given):
    across, up = UNIT, np.array([0.0, 10, 30])
    points = np.random.default_rng(0).permutation(crossed(across, up).astype(float))
    interval = band(points, points.sum(axis=1), se=points[:, 0], feature_names=("east", "north"))
    left, right = interval.plot(plt.subplots(1, given)[1] if given else None)
    assert len(plt.get_fignums()) == 1
    assert isinstance(left.collections[0], QuadMesh)
    assert_allclose(left.collections[0].get_array(), up[:, None] + across)
    assert_allclose(right.collections[0].get_array(), np.tile(6 * across, (3, 1)))
    assert (left.get_xlabel(), left.get_ylabel()) == ("east", "north")
    assert right.get_title() == "width of the 90% band"


def test_scattered_points_are_shown_where_they_are():
    points = np.random.default_rng(0).random((30, 2))
    dots = band(points).plot()[0].collections[0]
    assert isinstance(dots, PathCollection)
    assert_allclose(dots.get_offsets(), points)
    assert_allclose(dots.get_array(), np.arange(30))


def test_slice_is_drawn_along_the_feature_that_varies():
    assert band(crossed([1.0], UNIT, ["a"])).plot().get_xlabel() == "x1"


def test_single_point_is_visible():
    assert band(np.array([2.0])).plot().lines[0].get_marker() == "o"


@pytest.mark.parametrize(
    ("points", "n_texts"),
    [
        (UNIT, 2),
        (np.array(["$x^$ a", "$x^$ b"]), 4),
        (crossed(UNIT, ["$x^$ a", "$x^$ b"]), 5),
        (crossed(UNIT, UNIT), 5),
    ],
)
def test_dollar_signs_stay_text(points, n_texts):
    names = ("$x^$ 1", "$x^$ 2")[: points.ndim]
    axes = band(points, feature_names=names, target_name="$x^$ y").plot()
    picture = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        np.ravel(axes)[0].figure.savefig(picture, format="svg")
    assert picture.getvalue().count(">$x^$ ") == n_texts


def test_panels_share_a_scale_and_leave_no_empty_axes():
    effects = [band(UNIT, size * UNIT) for size in (1, 5, -2)]
    axes = plot_panels([*effects, band(np.array(["a", "b"])), band(crossed(UNIT, UNIT))])
    assert list(axes) == axes[0].figure.axes
    ((low, high),) = {ax.get_ylim() for ax in axes[:4]}
    assert low < -2.3 and 5.3 < high < 6
    assert [ax.get_legend() is not None for ax in axes] == [True, False, False, False, False]
    assert isinstance(axes[4].collections[0], QuadMesh)


def test_panels_use_the_given_axes():
    given = plt.subplots(2, 2)[1]
    assert list(plot_panels([band(UNIT)] * 3, given)) == list(given.flat[:3])
    assert [len(ax.lines) for ax in given.flat] == [1, 1, 1, 0]


def test_refusals_open_no_figure():
    with pytest.raises(ValueError, match="3 vary here"):
        band(np.eye(3)).plot()
    with pytest.raises(ValueError, match="no points"):
        band(UNIT[:0]).plot()
    with pytest.raises(TypeError, match="one matplotlib Axes"):
        band(UNIT).plot("out.png")
    with pytest.raises(TypeError, match="or a pair"):
        band(np.eye(2)).plot("out.png")
    with pytest.raises(ValueError, match="no effects"):
        plot_panels([])
    with pytest.raises(ValueError, match="2 effects need as many axes; got 0"):
        plot_panels([band(UNIT)] * 2, [])
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    "levels",
    [
        [4.0, 6.0, 8.5],
        [datetime.date(2013, 1, 1), *(datetime.datetime(2013, m, 1, 8) for m in (2, 9))],
    ],
)
def test_a_models_category_stays_one_whatever_its_labels(levels):
    rng = np.random.default_rng(0)
    codes = np.tile([2, 0, 1], 20)
    model = StreamRegressor(categorical=[0], seed=0)
    model.fit(np.array(levels)[codes], codes + rng.normal(0, 0.01, 60))
    ax = model.confidence_band().plot()
    assert [label.get_text() for label in ax.get_xticklabels()] == list(map(str, levels))
    assert ax.lines[0].get_linestyle() == "None"
    assert_allclose(ax.lines[0].get_ydata(), [0, 1, 2], atol=0.05)


def test_a_models_effects_and_prediction_interval_are_labelled():
    rng = np.random.default_rng(0)
    days = np.datetime64("2013-01-01") + rng.integers(0, 365, 90)
    X = pd.DataFrame({"day": days, "arm": rng.choice(["a", "b"], 90)})
    model = StreamRegressor(additive=True, seed=0).fit(X, pd.Series(rng.random(90), name="pain"))
    day, arm = model.plot_effects()
    assert (day.get_xlabel(), arm.get_xlabel()) == ("day", "arm")
    assert day.get_ylabel() == "effect on pain"
    assert isinstance(day.xaxis.get_major_formatter(), dates.ConciseDateFormatter)
    assert "data density" in legend_of(day)
    legend = model.prediction_interval(model.grid()).plot().get_legend()
    assert legend.get_title().get_text() == "arm (95% prediction interval)"


@pytest.mark.parametrize("n_levels", [3, 40, 400])
def test_labels_of_levels_keep_apart_and_the_legend_is_clear_of_the_bars(n_levels):
    ax = band(np.array([f"level {k}" for k in range(n_levels)]), np.zeros(n_levels)).plot()
    ax.figure.canvas.draw()
    labels = ax.get_xticklabels()
    assert [label.get_text() for label in labels] == [f"level {k}" for k in ax.get_xticks()]
    assert len(labels) >= min(n_levels, 40)
    boxes = [label.get_window_extent() for label in labels]
    assert all(left.x1 <= right.x0 + 1 for left, right in itertools.pairwise(boxes))
    assert ax.get_legend().get_window_extent().y0 > ax.transData.transform((0, 0.3))[1]


def test_many_curves_look_different_or_go_unnamed():
    lines = band(crossed(UNIT, map(str, range(30)))).plot().lines
    assert len({(line.get_color(), line.get_linestyle()) for line in lines}) == 30
    assert legend_of(band(crossed(UNIT, map(str, range(31)))).plot()) == ["each of 31 levels"]
