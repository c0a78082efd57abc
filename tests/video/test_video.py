"""Segmenter: its guarantees for each frame, and how well its labels follow a video."""

import pickle

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import seedscv
from benchmarks.clips import drawn_figure, generated_clip, kept_iou, with_noise
from partitions import assert_partition, needs_numba
from scenes import make_scene
from seedscv.metrics import asa, boundary_density
from strategies import counts, images, masks, own_options


def segment_with_reference(image, count, **options):
    return seedscv.segment(image, count, backend="reference", **options)


def agreement(before, after, step):
    """Return the fraction of pixels, visible in both frames of a pan, that keep their label."""
    return (before[:, step:] == after[:, :-step]).mean()


@settings(max_examples=120)
@given(images(["u1"]), counts, st.data())
def test_every_frame_keeps_the_contract_on_either_backend(image, count, data):
    mask, options = data.draw(masks(image.shape)), data.draw(own_options(image.shape))
    options |= {"mask": mask, "channel_axis": 2, "start_label": 1}
    compiled = seedscv.Segmenter(count, **options)
    reference = seedscv.Segmenter(count, backend="reference", **options)
    for shift in 0, 1, 4:
        frame = np.roll(image, shift, axis=1)
        labels = compiled(frame)
        assert_partition(labels, count, mask, start_label=1)
        assert np.array_equal(labels, reference(frame))
        assert np.array_equal(compiled.new_labels, reference.new_labels)
        assert np.isin(compiled.new_labels, labels[labels > 0]).all()
        labels[...] = 0  # Changing the result must not affect the next frame.


@pytest.mark.parametrize("start_label", [0, 2**15 - 5, 100_000])
def test_tracked_frames_are_int32_without_compiled_code(coffee, start_label):
    segmenter = seedscv.Segmenter(20, backend="reference", start_label=start_label)
    for left in 0, 3:
        labels = segmenter(coffee[100:180, 200 + left : 300 + left])
        assert_partition(labels, 20, start_label=start_label)
    assert len(segmenter.new_labels) < 20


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


def clip(photo, seed, **options):
    rng = np.random.default_rng(seed)
    figures = [drawn_figure(part, rng) for part in (photo[..., ::-1], photo[..., [1, 0, 2]])]
    return generated_clip(photo, figures, rng, **options)


def track(frames, count, **options):
    segmenter = seedscv.Segmenter(count, **options)
    return zip(*((segmenter(frame), segmenter.new_labels) for frame in frames), strict=True)


def centroids(labels):
    """Return the row and the column of each label's centroid, (2, count)."""
    sums = [np.bincount(labels.ravel(), axis.ravel()) for axis in np.indices(labels.shape)]
    return sums / np.bincount(labels.ravel())


def changed(labels):
    return np.diff(labels, axis=0) != 0


@needs_numba
def test_labels_stay_on_figures_that_bend_and_cover_one_another(coffee):
    scores = []
    for seed in range(3):
        frames, truths = clip(coffee, seed, size=(640, 360), length=14, speed=0.7)
        labels, new = track(frames, 400)
        alone = [seedscv.segment(frame, 400, backend="numba") for frame in frames]
        gain = [
            asa(x, truth) - asa(y, truth) for x, y, truth in zip(labels, alone, truths, strict=True)
        ]
        kept = [kept_iou(labels, truths, *when) for when in ([1], [10], [10, new])]
        scores.append([*kept, np.mean(gain)])
    after_one, after_ten, without_new, gain = np.mean(scores, axis=0)
    assert after_one > 0.9
    assert without_new > after_ten > 0.8
    assert gain > 0


@needs_numba
@pytest.mark.parametrize("camera", ["moving", "still", "masked"])
def test_the_backends_agree_on_moving_figures(coffee, camera):
    frames, truths = clip(coffee, 5, size=(240, 150), length=5, speed=2)
    if camera != "moving":
        background = coffee[:150, :320]
        frames = [
            np.where(t[..., None], f, background[:, :240])
            for f, t in zip(frames, truths, strict=True)
        ]
    mask = np.hypot(*np.ogrid[-75:75, -120:120]) % 40 > 3 if camera == "masked" else None
    (labels, new), (others, other_new) = (
        track(frames, 150, mask=mask, backend=backend) for backend in ("numba", "reference")
    )
    assert np.array_equal(labels, others)
    assert np.array_equal(np.concatenate(new), np.concatenate(other_new))
    assert 0 < sum(map(len, new[1:])) < 150
    for each in labels:
        assert_partition(each, 150, mask)


STILLS = {
    "colour": lambda photo, rng: with_noise(photo, rng, 4),
    "strong noise": lambda photo, rng: with_noise(photo, rng, 20),
    "grey": lambda photo, rng: with_noise(photo[..., 1], rng, 4),
    "a plain wall": lambda photo, rng: with_noise(np.full_like(photo, 90), rng, 4),
    "a grainy wall": lambda photo, rng: with_noise(np.full_like(photo, 120), rng, 25),
    "black bars": lambda photo, rng: np.pad(
        with_noise(photo, rng, 3), [(200, 200), (0, 0), (0, 0)]
    ),
    "flickering light": lambda photo, rng: with_noise(photo * rng.uniform(0.8, 1), rng, 2),
    "photon counts": lambda photo, rng: rng.poisson(4.0 * photo).astype(np.uint16),
    "floats": lambda photo, rng: rng.normal(photo / 40, 0.1),
    "many bands": lambda photo, rng: rng.normal(photo @ np.cos(np.outer([0, 1, 2], range(9))), 3),
}


@pytest.mark.parametrize("kind", STILLS)
def test_noise_does_not_change_the_labels_of_a_still_scene(coffee, kind):
    rng = np.random.default_rng(0)
    labels, _ = track((STILLS[kind](coffee[100:340, 150:470], rng) for _ in range(8)), 150)
    assert changed(labels).mean() < 0.01


def test_a_still_scene_does_not_change_at_all(coffee):
    labels, new = track([coffee] * 3, 150)
    assert not changed(labels).any()
    assert [len(each) for each in new] == [150, 0, 0]


def test_the_background_is_static_beside_a_moving_object(coffee):
    rng, frames = np.random.default_rng(0), [coffee[160:400, 200:600].copy() for _ in range(6)]
    truths = np.zeros((6, 240, 400), int)
    for index, frame in enumerate(frames):
        truths[index, 80:160, 20 + 4 * index :][:, :80] = 1
        frame[80:160, 20 + 4 * index :][:, :80] = coffee[230:310, 320:400, ::-1]
    labels, _ = track((with_noise(frame, rng, 3) for frame in frames), 200)
    assert not changed(labels)[..., 250:].any()
    assert kept_iou(labels, truths, 5) > 0.85


@pytest.mark.parametrize("noise", [3, 20])
def test_labels_become_static_when_motion_stops(coffee, noise):
    rng = np.random.default_rng(0)
    frames = [coffee[100:340, 5 * min(index, 4) :][:, :320] for index in range(14)]
    labels, _ = track((with_noise(frame, rng, noise) for frame in frames), 150)
    assert changed(labels[:5]).mean() > 0.1
    assert changed(labels[-4:]).mean() < 0.002


@pytest.mark.parametrize("step", [0.1, 0.4])
def test_motion_of_less_than_a_pixel_adds_up(coffee, step):
    shifts = np.arange(round(6 / step) + 1) * step
    frames = [
        cv2.warpAffine(coffee, np.float32([[1, 0, -x], [0, 1, 0]]), (320, 240)) for x in shifts
    ]
    (first, *_, last), _ = track(frames, 200)
    assert np.median(centroids(first) - centroids(last), axis=1) == pytest.approx([0, 6], abs=2)


def test_a_new_object_gets_a_new_label_and_the_others_stay_where_they_are(coffee):
    segmenter, frame = seedscv.Segmenter(100, start_label=5), coffee[:240, :320].copy()
    before = segmenter(frame)
    frame[100:116, 60:76] = 0, 255, 255
    after = segmenter(frame)
    new_label = after[108, 68]
    assert new_label in segmenter.new_labels
    assert len(segmenter.new_labels) < 5
    assert np.array_equal(np.union1d(after[after == before], segmenter.new_labels), range(5, 105))
    *_, settled = (segmenter(frame) for _ in range(3))
    assert np.isin(settled, settled[100:116, 60:76]).sum() == 16 * 16


def test_in_a_pan_every_label_that_jumps_is_reported(coffee):
    labels, new = track([coffee[:240, left : left + 300] for left in range(0, 120, 8)], 100)
    for before, after, new_labels in zip(labels, labels[1:], new[1:], strict=False):
        for label in np.setdiff1d(range(100), new_labels):
            distances = cv2.distanceTransform(np.uint8(before != label), cv2.DIST_L2, 3)
            assert distances[after == label].min() < 25  # This is the width of one superpixel.
    assert 20 < sum(map(len, new[1:])) < 150


def test_flat_shapes_keep_clean_edges_as_they_move():
    truths = np.zeros((12, 120, 160), int)
    for index, truth in enumerate(truths):
        truth[20 + index : 70 + index, 10 + 3 * index : 60 + 3 * index] = 1
        truth[60:100, 120 - 4 * index : 150 - 4 * index] = 2
    labels, _ = track(np.uint8([(30, 90, 30), (220, 40, 40), (40, 40, 220)])[truths], 40)
    assert min(map(asa, labels, truths)) > 0.998


def test_each_frame_may_have_its_own_edges(coffee):
    frame, rings = coffee[:150, :200], np.hypot(*np.ogrid[-75:75, -100:100]) % 25
    edges, segmenter = np.exp(-((rings - 12) ** 2) / 8), seedscv.Segmenter(60)
    without, steered = segmenter(frame), segmenter(frame, edges=edges)
    assert len(segmenter.new_labels) < 5
    assert (
        edges[seedscv.boundaries(steered)].mean() > 1.2 * edges[seedscv.boundaries(without)].mean()
    )
    throughout = seedscv.Segmenter(60, edges=edges)(frame)
    assert np.array_equal(throughout, segment_with_reference(frame, 60, edges=edges))


def test_compactness_is_kept_over_many_frames(coffee):
    frames = [coffee[:200, left : left + 260] for left in range(0, 60, 4)]
    roundness = [
        seedscv.metrics.compactness(next(track(frames, 60, compactness=weight))[-1])
        for weight in (0, 0.5, 1)
    ]
    assert roundness[0] + 0.05 < roundness[1] < roundness[2] - 0.05


@pytest.mark.parametrize("specks", [None, "extra", "drop"])
def test_specks_keep_their_labels(coffee, specks):
    mask = np.zeros((150, 200), bool)
    mask[:, :150] = mask[10:150:20, 170] = True
    frames = [coffee[:150, left : left + 200] for left in (0, 2)]
    labels, new = track(frames, 40, mask=mask, specks=specks, sigma=1)
    assert len(new[0]) == labels[1].max() + 1 == (47 if specks == "extra" else 40)
    assert np.array_equal(labels[0][:, 170], labels[1][:, 170])
    assert not np.isin(labels[1][:, 170], new[1]).any()


def test_a_speck_that_comes_and_goes_is_not_a_scene_cut(coffee):
    segmenter, counts = seedscv.Segmenter(60), []
    for has_speck in False, True, False:
        frame = np.ma.array(coffee[:150, :200], mask=False)
        frame[50:70, 50:70] = np.ma.masked
        frame.mask[60, 60] = not has_speck
        assert_partition(segmenter(frame), 60, ~frame.mask[..., 0])
        counts.append(len(segmenter.new_labels))
        assert 59 in segmenter.new_labels
    assert max(counts[1:]) < 6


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


def test_a_cut_a_new_size_or_a_reset_starts_from_scratch(coffee):
    segmenter = seedscv.Segmenter(60)
    first, second, larger = coffee[:150, :200], coffee[220:370, 250:450], coffee[220:380, 250:450]
    for frame in first, second, larger:
        assert np.array_equal(segmenter(frame), segment_with_reference(frame, 60))
        assert segmenter.new_labels.tolist() == list(range(60))
    moved = coffee[220:380, 253:453]
    assert not np.array_equal(segmenter(moved), segment_with_reference(moved, 60))
    segmenter.reset()
    assert np.array_equal(segmenter(moved), segment_with_reference(moved, 60))


def test_a_change_of_exposure_is_not_a_scene_cut(coffee):
    segmenter = seedscv.Segmenter(60)
    for left in range(0, 60, 6):
        before = segmenter(coffee[:150, left : left + 200])
    assert agreement(before, segmenter(coffee[:150, 60:260] // 3 * 2), 6) > 0.7


def test_a_pickled_copy_continues_identically_and_a_bad_frame_loses_nothing(coffee):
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


@pytest.mark.parametrize(
    ("down", "right", "pan"),
    [(6, 28, 0), (2, 40, 0), (26, 0, 4)],
    ids=["an eleventh of the width", "an eighth", "downwards in a pan"],
)
def test_labels_stay_on_an_object_that_is_too_quick_for_the_flow(coffee, down, right, pan):
    rng = np.random.default_rng(0)
    texture = cv2.resize(rng.integers(110, 180, (8, 8, 3), np.uint8), (64, 64))
    frames, truths = [], []
    for time in range(6):
        frame = coffee[100:340, 200 + pan * time : 520 + pan * time].copy()
        top, left = 20 + down * time, 30 + right * time
        box = np.s_[top : top + 64, left : left + 64]
        frame[box] = texture
        frames.append(with_noise(frame, rng, 2))
        truths.append(np.zeros(frame.shape[:2], np.uint8))
        truths[-1][box] = 1
    labels, new = track(frames, 200)
    assert kept_iou(labels, truths, 5, new) > 0.7
