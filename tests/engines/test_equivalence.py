"""OpenCV's SEEDS and the reference do the same job, and these tests notice when they do not."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

import seedscv
from faults import FAULTS, negated_colour_score, negated_intersection
from partitions import assert_partition, needs_numba
from scenes import make_scene
from seedscv._engines.opencv_grid import predict_grid
from seedscv._engines.side_by_side import make_problem
from seedscv.metrics import asa, boundary_density, is_connected
from seedscv.testing import compare_with_opencv
from seedscv_reference import colour_term
from seedscv_reference import make_scene as bin_image

pytestmark = pytest.mark.ximgproc


@st.composite
def cases(draw, photo):
    """Arguments of compare_with_opencv: a generated scene with its truth, or a crop of a photo."""
    height, width = draw(st.integers(64, 160)), draw(st.integers(64, 160))
    kind = draw(st.sampled_from(["photograph", "noise", "texture", "photograph", "blobs"]))
    if kind == "photograph":
        top = draw(st.integers(0, photo.shape[0] - height))
        left = draw(st.integers(0, photo.shape[1] - width))
        image, truth = photo[top : top + height, left : left + width], None
    else:
        image, truth = make_scene(kind, draw(st.integers(0, 10_000)), (height, width))
    channels = draw(st.sampled_from([3, 1, 2, 4]))
    fourth_channel = image[..., 0] // 2 + image[..., 1] // 2
    superpixel_side = draw(st.integers(6, 20))
    case = {
        "image": np.dstack([image, fourth_channel])[..., :channels],
        "n_segments": height * width // superpixel_side**2,
        "truth": truth,
        "levels": draw(st.sampled_from([4, 3, 2, 5])),
        "bins": draw(st.sampled_from([4, 3, 2] if channels == 4 else [5, 4, 3, 2, 6, 7, 8])),
        "prior": draw(st.sampled_from([2, 1, 0, 3, 4, 5])),
        "iterations": draw(st.sampled_from([4, 0, 1, 2, 8])),
    }
    assume(predict_grid(width, height, case["n_segments"], case["levels"]) is not None)
    return case


def check_equivalence(photo, **hypothesis_settings):
    """Run the property test. The same search must pass on the real code, and fail on a fault."""

    @settings(max_examples=80, **hypothesis_settings)
    @given(cases(photo))
    def holds(case):
        compare_with_opencv(**case).assert_equivalent()

    holds()


def test_the_reference_is_equivalent_to_bare_opencv(coffee):
    check_equivalence(coffee)


@pytest.mark.parametrize("fault", FAULTS)
def test_the_property_test_catches_a_fault(coffee, fault, monkeypatch):
    fault(monkeypatch)
    with pytest.raises(AssertionError, match="not equivalent"):
        check_equivalence(coffee, phases=[Phase.generate], report_multiple_bugs=False)


@pytest.mark.parametrize(
    ("fault", "symptom"),
    list(
        zip(
            FAULTS,
            ["- Boundary density", *["- Concentration"] * 3, "- .* not connected"],
            strict=True,
        )
    ),
)
def test_one_comparison_on_the_photograph_names_a_fault(coffee, fault, symptom, monkeypatch):
    fault(monkeypatch)
    with pytest.raises(AssertionError, match=symptom):
        compare_with_opencv(coffee[::2, ::2], 200).assert_equivalent()


@pytest.mark.parametrize("prior", range(6))
def test_the_photograph_passes_with_every_prior(coffee, prior):
    compare_with_opencv(coffee[::2, ::2], 200, prior=prior).assert_equivalent()


@settings(max_examples=25)
@given(data=st.data())
def test_the_reference_and_segment_give_connected_partitions(coffee, data):
    case = data.draw(cases(coffee))
    comparison = compare_with_opencv(**case)
    assert_partition(comparison.reference, comparison.measures["grid"]["count"])
    options = {name: case[name] for name in ("n_segments", "levels", "bins", "iterations")}
    prior = "smooth" if case["prior"] else "none"
    for backend in "opencv", "reference":
        labels = seedscv.segment(case["image"], prior=prior, backend=backend, **options)
        assert_partition(labels, case["n_segments"])


def test_known_difference_bare_opencv_splits_labels_when_it_moves_pixels(coffee):
    photo = coffee[::2, ::2]
    assert not is_connected(compare_with_opencv(photo, 200, prior=0).opencv)
    assert is_connected(compare_with_opencv(photo, 200, prior=0, iterations=0).opencv)


@needs_numba
@pytest.mark.parametrize("prior", [0, 1, 2, 5])
def test_a_model_of_opencv_splits_labels_only_if_it_copies_the_frame(coffee, prior):
    from benchmarks.experiments.opencv_model import Departures, move_pixels

    problem = make_problem(coffee[::2, ::2], 200, levels=4, bins=5, prior=prior, iterations=4)
    blocks = replace(problem, iterations=0).run_opencv()
    assert np.array_equal(move_pixels(problem, blocks, Departures()), problem.run_opencv())
    assert is_connected(move_pixels(problem, blocks, Departures(copies_frame=False)))


@settings(max_examples=30)
@given(st.integers(16, 150), st.integers(16, 150), st.integers(10, 300), st.integers(2, 6))
def test_both_start_from_the_same_grid(height, width, count, levels):
    assume(predict_grid(width, height, count, levels) is not None)
    flat = np.zeros((height, width), np.uint8)  # no block gains by moving
    comparison = compare_with_opencv(flat, count, levels=levels, prior=0, iterations=0)
    assert np.array_equal(comparison.reference, comparison.opencv)


@pytest.mark.parametrize("iterations", [0, 4])
def test_the_reference_follows_opencv_down_to_blocks_of_one_pixel(coffee, iterations):
    problem = make_problem(coffee[:64, :64], 64, levels=4, bins=6, prior=5, iterations=iterations)
    blocks = [stage.lattice.rows for stage in problem.reference_stages() if stage.level]
    assert blocks == [16, 32, 64]
    compare_with_opencv(coffee[:64, :64], 64, bins=6, iterations=iterations).assert_equivalent()


def assert_backends_agree(image):
    """Compare segment()'s backends, with options that make the reference use histograms."""
    opencv = seedscv.segment(image, 100, backend="opencv", bins=5)
    own = seedscv.segment(image, 100, backend="reference", bins=5, means_iterations=0)
    bins = bin_image(image).bins
    assert colour_term(own, bins) == pytest.approx(colour_term(opencv, bins), rel=0.1)
    assert boundary_density(own) == pytest.approx(boundary_density(opencv), rel=0.25)
    assert asa(own, opencv) > 0.6


def test_the_backends_agree(coffee):
    assert_backends_agree(coffee[::2, ::2])


@pytest.mark.parametrize("fault", [negated_intersection, negated_colour_score])
def test_the_backends_disagree_with_proposition_1_negated(coffee, fault, monkeypatch):
    fault(monkeypatch)
    with pytest.raises(AssertionError):
        assert_backends_agree(coffee[::2, ::2])
