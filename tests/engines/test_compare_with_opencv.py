"""The interface of seedscv.testing: its result, its table, its assertion and its errors."""

import re
from dataclasses import replace

import numpy as np
import pytest
from skimage.measure import label as label_components

import seedscv
from scenes import make_scene
from seedscv import metrics, testing
from seedscv._core.libraries.cv import create_seeds
from seedscv._engines.side_by_side import SharedProblem
from seedscv_reference import plain

pytestmark = pytest.mark.ximgproc


@pytest.fixture(scope="module")
def scene():
    image, truth = make_scene("texture", 1, (75, 101))
    return image[..., 1], truth


@pytest.fixture(scope="module")
def comparison(scene):
    image, truth = scene
    return seedscv.testing.compare_with_opencv(image, 60, truth=truth, levels=3)


@pytest.mark.parametrize("channels", [1, 2, 4])
def test_opencv_gets_the_bytes_and_the_settings_unchanged(coffee, channels):
    image = np.dstack([coffee, coffee[::-1]])[:70, :90, :channels].copy()
    bare = create_seeds(90, 70, channels, 50, 3, 4, 6, False)
    bare.iterate(image, 3)
    result = testing.compare_with_opencv(image, 50, levels=3, prior=4, bins=6, iterations=3)
    assert np.array_equal(result.opencv, bare.getLabels())


@pytest.mark.parametrize("who", ["opencv", "reference"])
def test_the_measures_are_those_of_the_label_maps(scene, comparison, who):
    image, truth = scene
    labels, bins = getattr(comparison, who), image.astype(int) * 5 // 256
    concentrations = [
        plain.concentration(plain.histogram(bins[labels == k])) for k in np.unique(labels)
    ]
    sizes = np.unique(labels, return_counts=True)[1]
    overlaps = np.zeros((labels.max() + 1, comparison.opencv.max() + 1))
    np.add.at(overlaps, (labels, comparison.opencv), 1 / labels.size)
    assert comparison.measures[who] == pytest.approx(
        {
            "count": len(sizes),
            "components": label_components(labels + 1, connectivity=1).max(),
            "H": plain.colour_term(labels, bins),
            "G": plain.boundary_term(labels),
            "concentration": np.average(concentrations, weights=sizes),
            "density": metrics.boundary_density(labels),
            "agreement": (overlaps.max(axis=0).sum() + overlaps.max(axis=1).sum()) / 2,
            "asa": metrics.asa(labels, truth),
            "recall": metrics.boundary_recall(labels, truth),
        }
    )


def test_the_table_has_the_scores_against_a_truth_only_if_there_is_one(scene, comparison):
    scores = " +".join(f"{column['asa']:.3f}" for column in comparison.measures.values())
    assert re.search(rf"^ASA +{scores} +\S+ to \S+$", str(comparison), re.MULTILINE)
    assert str(comparison).isascii()
    without_truth = str(testing.compare_with_opencv(scene[0], 60))
    assert "Connected components" in without_truth
    assert "ASA" not in without_truth


def test_the_docstring_states_the_tolerances():
    text = " ".join(testing.OpenCVComparison.assert_equivalent.__doc__.split())
    for below, above, is_relative in testing._TOLERANCES.values():
        form = "{:.0%} + {:.0%} / √K" if is_relative else "{} + {} / √K"
        assert f"{form.format(*below)} {form.format(*above)}" in text


def test_a_smaller_tolerance_is_stricter(comparison):
    comparison.assert_equivalent()
    with pytest.raises(AssertionError, match=r"- Concentration is [\s\S]* Reference +Allowed"):
        comparison.assert_equivalent(tolerance=0)
    with pytest.raises(ValueError, match="tolerance"):
        comparison.assert_equivalent(tolerance=-1)


@pytest.mark.parametrize(
    ("broken", "symptom"),
    [
        (SharedProblem.starting_labels, "- Concentration"),
        (lambda problem: np.roll(problem.run_reference(), 7, (0, 1)), "- Concentration"),
        (lambda problem: problem.run_reference() // 4, "- Concentration"),
        (lambda problem: problem.run_reference() + 1, "- OpenCV did not start"),
    ],
    ids=["makes no move", "shifts the labels", "loses superpixels", "has another grid"],
)
def test_a_broken_opencv_is_caught(coffee, monkeypatch, broken, symptom):
    monkeypatch.setattr(SharedProblem, "run_opencv", broken)
    with pytest.raises(AssertionError, match=symptom):
        testing.compare_with_opencv(coffee[::2, ::2], 200, prior=1).assert_equivalent()


@pytest.mark.parametrize(
    ("name", "value", "symptom"),
    [("asa", 0.5, "- ASA"), ("agreement", 0.4, "- Agreement"), ("count", 3, "3 of .* left")],
)
def test_each_remaining_condition_can_fail(comparison, name, value, symptom):
    reference = comparison.measures["reference"] | {name: value}
    changed = replace(comparison, measures=comparison.measures | {"reference": reference})
    with pytest.raises(AssertionError, match=symptom):
        changed.assert_equivalent()


@pytest.mark.parametrize(
    ("shape", "count", "levels"),
    [
        ((1, 1, 3), 10, 4),
        ((10, 10, 3), 100, 4),
        ((32, 32, 3), 400, 4),
        ((20, 1000, 3), 10, 4),
        ((1000, 20, 3), 10, 4),
        ((321, 481, 3), 400, 40),
    ],
)
def test_a_size_that_would_crash_opencv_is_refused(shape, count, levels):
    with pytest.raises(ValueError, match="would crash or hang"):
        testing.compare_with_opencv(np.zeros(shape, np.uint8), count, levels=levels)


def test_histograms_too_large_for_memory_are_refused(coffee):
    with pytest.raises(ValueError, match="MiB"):
        testing.compare_with_opencv(coffee, 1000, bins=16)


@pytest.mark.parametrize(
    "options",
    [
        {"n_segments": 0},
        {"prior": 6},
        {"prior": "smooth"},
        {"levels": 1},
        {"bins": 0},
        {"bins": 17},
        {"iterations": -1},
        {"truth": np.zeros((2, 2), int)},
        {"image": np.full((40, 40), np.nan)},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_error_for_a_bad_argument_names_it(coffee, options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        testing.compare_with_opencv(**{"image": coffee[:40, :40], "n_segments": 16} | options)


def test_other_types_and_layouts_give_the_result_of_the_bytes(coffee):
    image = coffee[:60, :80]
    expected = testing.compare_with_opencv(image, 30).opencv
    assert np.array_equal(testing.compare_with_opencv(image / 255, 30).opencv, expected)
    channels_first = np.moveaxis(image, -1, 0)
    result = testing.compare_with_opencv(channels_first, 30, channel_axis=0)
    assert np.array_equal(result.opencv, expected)


def test_many_bands_are_reduced_before_opencv_sees_them():
    _, truth = make_scene("polygons", 0, (64, 64))
    cube = np.random.default_rng(0).random((8, 200))[truth]
    result = testing.compare_with_opencv(cube, 64, levels=2, truth=truth)
    assert result.measures["opencv"]["asa"] > result.measures["grid"]["asa"] + 0.05
