"""Segmenter."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seedscv
from partitions import assert_partition, needs_numba
from scenes import make_scene
from seedscv.metrics import asa, boundary_density
from strategies import counts, images, masks, own_options


def own_segment(image, count, **options):
    return seedscv.segment(image, count, backend="reference", **options)


def agreement(before, after, step):
    """The share of a pan's common ground that keeps its label."""
    return (before[:, step:] == after[:, :-step]).mean()


@settings(max_examples=120)
@given(images(["u1"]), counts, st.data())
def test_every_frame_keeps_the_contract_on_either_backend(image, count, data):
    mask, options = data.draw(masks(image.shape)), data.draw(own_options(image.shape))
    options |= {"mask": mask, "channel_axis": 2, "start_label": 1}
    one = seedscv.Segmenter(count, **options)
    other = seedscv.Segmenter(count, backend="reference", **options)
    for shift in 0, 1, 4:
        frame = np.roll(image, shift, axis=1)
        labels = one(frame)
        assert_partition(labels, count, mask, start_label=1)
        assert np.array_equal(labels, other(frame))
        labels[...] = 0  # the caller's to change


@pytest.mark.parametrize("step", [2, 9])
def test_labels_stay_on_their_surface(coffee, step):
    frames = [coffee[50:290, left : left + 320] for left in range(0, 12 * step, step)]
    segmenter = seedscv.Segmenter(150)
    followed = [segmenter(frame) for frame in frames]
    independent = [seedscv.segment(frame, 150, means_iterations=2) for frame in frames[-2:]]
    assert agreement(*followed[-2:], step) > max(0.85, agreement(*independent, step) + 0.15)


def test_labels_follow_an_object_that_moves_by_itself(coffee):
    segmenter, on_object = seedscv.Segmenter(150), []
    for left in range(40, 80, 5):
        frame = coffee[160:400, 280:600].copy()
        frame[80:160, left : left + 80] = coffee[230:310, 320:400, ::-1]
        on_object.append(segmenter(frame)[80:160, left : left + 80])
    assert (on_object[-2] == on_object[-1]).mean() > 0.8


@needs_numba
def test_a_thousand_frames_do_not_degrade():
    image, truth = (
        np.hstack(parts) for parts in zip(*(make_scene("noise", s) for s in range(8)), strict=True)
    )
    segmenter, measures = seedscv.Segmenter(48), []
    for frame in range(1000):
        left = abs(3 * frame % 1600 - 800)
        view = np.s_[:, left : left + 128]
        labels = segmenter(image[view])
        if frame >= 800 and frame % 5 == 0:
            assert_partition(labels, 48)
            fresh = seedscv.segment(image[view], 48, backend="numba")
            measures.append([(asa(x, truth[view]), boundary_density(x)) for x in (labels, fresh)])
    (followed_asa, followed_density), (fresh_asa, fresh_density) = np.mean(measures, axis=0)
    assert followed_asa > fresh_asa - 0.003
    assert followed_density < 1.15 * fresh_density


def test_a_cut_a_new_size_or_a_reset_starts_afresh(coffee):
    segmenter = seedscv.Segmenter(60)
    first, second, larger = coffee[:150, :200], coffee[220:370, 250:450], coffee[220:380, 250:450]
    for frame in first, second, larger:
        assert np.array_equal(segmenter(frame), own_segment(frame, 60))
        assert segmenter.new_labels.tolist() == list(range(60))
    moved = coffee[220:380, 253:453]
    assert not np.array_equal(segmenter(moved), own_segment(moved, 60))
    segmenter.reset()
    assert np.array_equal(segmenter(moved), own_segment(moved, 60))


def test_a_change_of_exposure_is_no_cut(coffee):
    segmenter = seedscv.Segmenter(60)
    for left in range(0, 60, 6):
        before = segmenter(coffee[:150, left : left + 200])
    assert agreement(before, segmenter(coffee[:150, 60:260] // 3 * 2), 6) > 0.7


def test_a_copy_goes_on_alike_and_a_bad_frame_loses_nothing(coffee):
    segmenter = seedscv.Segmenter(60)
    segmenter(coffee[:150, :200])
    copy = pickle.loads(pickle.dumps(segmenter))
    with pytest.raises(TypeError, match="None"):
        segmenter(None)
    assert np.array_equal(segmenter(coffee[:150, 3:203]), copy(coffee[:150, 3:203]))


def test_the_mask_of_a_masked_array_may_change(coffee):
    segmenter = seedscv.Segmenter(60)
    for hidden in np.s_[20:60, 20:60], np.s_[30:70, 25:65], np.s_[:0], np.s_[::2, 90], np.s_[:0]:
        frame = np.ma.array(coffee[:150, :200], mask=False, copy=True)
        frame[hidden] = np.ma.masked
        assert_partition(segmenter(frame), 60, ~frame.mask[..., 0])


def test_opencv_is_refused():
    with pytest.raises(ValueError, match=r"video.*'numba'"):
        seedscv.Segmenter(backend="opencv")
