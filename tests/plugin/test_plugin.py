"""The plugin in a real window. Screenshots are left in build/napari."""

import threading
import tracemalloc
from pathlib import Path

import dask.array as da
import napari
import numpy as np
import pytest
from napari.utils.notifications import notification_manager
from qtpy.QtWidgets import QFileDialog

import seedscv
from napari_user import User
from processes import run_python
from scenes import painted, slanted_edge
from seedscv._app.napari.subject import Subject

ROOT = Path(__file__).parents[2]
HALVES = slanted_edge((120, 160))
IMAGE = painted(HALVES, [(40, 60, 200), (200, 160, 40)], 6, np.uint8)


@pytest.fixture
def user(qapp, request):
    user = User(napari.Viewer())
    yield user
    user.screenshot(ROOT / "build" / "napari" / f"{request.node.name}.jpg")
    user.viewer.close()


def data(user, role):
    return user.viewer.layers[f"image {role}"].data


def paint_both_halves(user):
    user.press("brush")
    user.paint(1, (30, 15), (60, 15), (90, 15))
    user.paint(2, (30, 145), (60, 145), (90, 145))


def test_the_slider_shows_cuts_of_the_merge_tree(user):
    user.viewer.add_image(IMAGE, name="image")
    assert not user.widget.slider.enabled
    user.press("make")
    tree = seedscv.merge_tree(IMAGE, start_label=1)
    np.testing.assert_array_equal(data(user, "superpixels"), tree.labels(400))
    for step in range(160, 99, -1):
        user.widget.slider.value = step
    user.wait()
    np.testing.assert_array_equal(data(user, "superpixels"), tree.labels(40))
    assert (user.widget.message.text(), len(user.viewer.layers)) == ("40 superpixels.", 2)


def test_classes_follow_each_stroke_and_its_undoing(user):
    user.viewer.add_image(IMAGE, name="image")
    user.widget.uncertainty.value = True
    paint_both_halves(user)
    assert (data(user, "classes") == HALVES + 1).mean() > 0.99
    labeller = seedscv.Labeller(IMAGE)
    np.testing.assert_array_equal(data(user, "classes"), labeller(data(user, "strokes")))
    np.testing.assert_array_equal(data(user, "doubt"), 1 - labeller.confidence)
    strokes = user.viewer.layers.selection.active
    assert (strokes, strokes.mode) == (user.viewer.layers[-1], "paint")
    strokes.undo()
    user.wait()
    assert not data(user, "classes").any()
    assert "two classes" in user.widget.message.text()
    strokes.redo()
    user.wait()
    assert data(user, "classes").all()


def test_a_click_fills_one_superpixel_of_a_scaled_layer_and_a_drag_does_not(user):
    user.viewer.add_image(IMAGE, name="image", scale=(2, 0.5), translate=(100, -30))
    user.press("fill")
    user.widget.count.value = 12
    user.wait()
    user.paint(4, (100 + 2 * 60, -30 + 0.5 * 20))
    superpixels = data(user, "superpixels")
    filled = 4 * (superpixels == superpixels[60, 20])
    np.testing.assert_array_equal(data(user, "strokes"), filled)
    user.paint(5, (220, -35))  # beside the image
    user.paint(5, (200, 40), (210, 35), (220, 30))
    np.testing.assert_array_equal(data(user, "strokes"), filled)


def test_a_volume_uses_the_scale_of_its_layer_as_spacing(user):
    z, y, x = np.indices((16, 48, 48))
    ball = np.hypot(np.hypot(3 * z - 24, y - 24), x - 24) < 18
    scan = painted(ball, [100, 400], 40, np.int16)
    image = user.viewer.add_image(scan, name="image")
    user.press("make")
    image.scale = (3, 1, 1)
    user.wait()
    tree = seedscv.volume_tree(scan, spacing=(3, 1, 1), start_label=1)
    np.testing.assert_array_equal(data(user, "superpixels"), tree.labels(400))
    user.viewer.dims.set_current_step(0, 8)
    user.press("brush")
    user.paint(1, (2, 5), (2, 20), (2, 40))
    user.paint(2, (18, 24), (24, 24), (30, 24))
    assert np.flatnonzero(data(user, "strokes").any(axis=(1, 2))).tolist() == [8]
    assert (data(user, "classes") == ball + 1).mean() > 0.98
    assert {tuple(layer.scale) for layer in user.viewer.layers} == {(3, 1, 1)}


@pytest.mark.parametrize(
    "pixels",
    [
        [da.from_array(IMAGE), da.from_array(IMAGE[::2, ::2])],
        np.dstack([IMAGE, np.full(HALVES.shape, 255, np.uint8)]),
        np.where(np.eye(120, 160), np.nan, IMAGE[..., 0]),
    ],
    ids=["pyramid", "alpha", "nan"],
)
def test_pyramids_alpha_and_nan_can_be_classified(user, pixels):
    user.viewer.add_image(pixels, name="image")
    paint_both_halves(user)
    assert (data(user, "classes") == HALVES + 1).mean() > 0.98


def test_the_window_stays_responsive_and_shows_progress_while_it_works(user, qtbot, monkeypatch):
    may_finish, merge_tree = threading.Event(), seedscv.merge_tree
    monkeypatch.setattr(
        seedscv, "merge_tree", lambda *a, **k: may_finish.wait(20) and merge_tree(*a, **k)
    )
    user.viewer.add_image(IMAGE, name="image")
    user.widget.make.native.click()
    qtbot.waitUntil(lambda: user.widget.progress.visible)
    user.screenshot(ROOT / "build" / "napari" / "working.jpg")
    assert len(user.viewer.layers) == 1
    may_finish.set()
    user.wait()
    assert (len(user.viewer.layers), user.widget.progress.visible) == (2, False)


@pytest.mark.parametrize(
    ("pixels", "words"),
    [
        (None, "Open an image"),
        (np.zeros((2, 3, 20, 20)), "has 4 axes"),
        ([da.zeros((24_000 >> level,) * 2, dtype="u1") for level in range(6)], "limit"),
    ],
    ids=["none", "4-D", "huge"],
)
def test_errors_are_messages(user, pixels, words):
    if pixels is not None:
        user.viewer.add_image(pixels, contrast_limits=(0, 1))
    for button in "make", "brush":
        user.widget.message.clear()
        user.press(button)
        assert words in user.widget.message.text()
        assert words in notification_manager.records[-1].message
    user.viewer.layers.clear()
    user.viewer.add_image(IMAGE, name="image")
    user.press("make")
    assert data(user, "superpixels").max() == 400


def test_strokes_survive_new_data_deleted_layers_and_closing_the_widget(user):
    image = user.viewer.add_image(IMAGE, name="image")
    paint_both_halves(user)
    drawn = data(user, "strokes").copy()
    user.viewer.layers.remove("image classes")
    image.data = IMAGE[::-1]
    user.wait()
    assert (data(user, "classes") == HALVES[::-1] + 1).mean() > 0.99

    user.viewer.window.remove_dock_widget(user.dock)
    user.viewer.layers["image strokes"].refresh()
    assert not user.widget.tasks.is_busy
    user.viewer.layers.remove("image classes")
    user.open()
    user.press("brush")
    np.testing.assert_array_equal(data(user, "strokes"), drawn)
    assert data(user, "classes").all()


def test_an_image_can_be_deleted_during_the_work(user):
    user.viewer.add_image(IMAGE)
    user.widget.make.native.click()
    user.viewer.layers.clear()
    user.wait()
    assert not user.viewer.layers


def test_it_starts_on_the_selected_image_and_follows_the_selection(user):
    user.viewer.window.remove_dock_widget(user.dock)
    names = "hidden", "selected", "top"
    hidden, selected, top = (user.viewer.add_image(IMAGE, name=name) for name in names)
    hidden.visible = False
    user.viewer.layers.selection.active = selected
    user.open()
    assert user.widget.image.value is selected
    user.viewer.layers.selection.active = hidden
    assert user.widget.image.value is selected
    user.viewer.layers.remove(selected)
    assert user.widget.image.value is top
    opened = user.viewer.add_image(IMAGE, name="image")
    assert user.widget.image.value is opened


def test_layers_can_be_channels(user):
    noise = np.random.default_rng(0).normal(100, 5, HALVES.shape)
    stain = user.viewer.add_image(IMAGE[..., 0], name="stain")
    user.viewer.add_image(IMAGE[::2], name="another shape")
    image = user.viewer.add_image(noise, name="image")
    assert user.widget.chooser.channels.count() == 1
    user.tick_channel("stain")
    user.viewer.layers.selection.active = stain  # as when adjusting its contrast
    assert user.widget.image.value is image
    paint_both_halves(user)
    assert (data(user, "classes") == HALVES + 1).mean() > 0.99
    stain.data = IMAGE[::-1, :, 0]
    user.wait()
    assert (data(user, "classes") == HALVES[::-1] + 1).mean() > 0.99
    user.press("apply")
    assert (data(user, "prediction") == HALVES[::-1] + 1).mean() > 0.98
    assert "Skipped another shape, because" in user.widget.message.text()
    user.screenshot(ROOT / "build" / "napari" / "channels.jpg")
    user.viewer.layers.remove(stain)
    user.wait()
    alone = seedscv.Labeller(noise)(data(user, "strokes"))
    np.testing.assert_array_equal(data(user, "classes"), alone)


def test_each_image_of_a_stack_is_separate_and_one_painted_image_classifies_all(user):
    stack = np.stack([IMAGE[:, ::-1], IMAGE, IMAGE[::-1, ::-1]])
    truth = np.stack([HALVES[:, ::-1], HALVES, HALVES[::-1, ::-1]]) + 1
    user.viewer.add_image(da.from_array(stack), name="image")
    user.widget.chooser.stack.value = True
    user.press("make")
    for index in 0, 1:
        user.viewer.dims.set_current_step(0, index)
        user.wait()
        expected = seedscv.merge_tree(stack[index], start_label=1).labels(400)
        np.testing.assert_array_equal(data(user, "superpixels")[index], expected)
    paint_both_halves(user)
    user.press("fill")
    user.paint(1, (100, 30))
    assert data(user, "strokes")[1][expected == expected[100, 30]].all()
    for role in "strokes", "classes":
        assert data(user, role).any(axis=(1, 2)).tolist() == [False, True, False]
    user.press("apply")
    assert (data(user, "prediction") == truth).mean(axis=(1, 2)).min() > 0.98
    assert user.widget.message.text() == "Classified 3 images with the strokes on 1 image."


def choose_file(monkeypatch, path):
    for dialog in "getSaveFileName", "getOpenFileName":
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))


def test_a_saved_model_classifies_other_layers_until_the_next_stroke(user, monkeypatch, tmp_path):
    choose_file(monkeypatch, tmp_path / "model.json")
    user.viewer.add_image(IMAGE, name="image")
    paint_both_halves(user)
    user.press("save_model")
    classifier = seedscv.Classifier.load(tmp_path / "model.json")
    assert (classifier(IMAGE) == HALVES + 1).mean() > 0.98

    user.viewer.layers.clear()
    user.viewer.add_image(IMAGE[:70, ::-1], name="other")
    levels = [da.zeros((24_000 >> level,) * 2 + (3,), dtype="u1") for level in range(6)]
    user.viewer.add_image(levels, name="slide", visible=False)
    user.viewer.add_image(IMAGE, name="image")
    user.press("load_model")
    user.press("apply")
    prediction = user.viewer.layers["other prediction"].data
    np.testing.assert_array_equal(prediction, classifier(IMAGE[:70, ::-1]))
    assert "Classified 2 images with model.json.\n1 image failed" in user.widget.message.text()
    assert "over the limit" in user.widget.message.text()
    names = [layer.name for layer in user.viewer.layers]
    assert names == ["other", "other prediction", "slide", "image", "image prediction"]
    assert user.widget.image.value is user.viewer.layers.selection.active

    user.viewer.layers.remove("slide")
    user.viewer.reset_view()
    user.press("brush")
    user.paint(7, (30, 15), (90, 15))
    user.paint(8, (30, 145), (90, 145))
    user.press("apply")
    assert (data(user, "prediction") == HALVES + 7).mean() > 0.98


def test_a_missing_damaged_or_unsuitable_model_is_a_message(user, monkeypatch, tmp_path):
    path = tmp_path / "model.json"
    choose_file(monkeypatch, path)
    user.viewer.add_image(IMAGE[..., 0], name="image")
    for button in "apply", "save_model":
        user.widget.message.clear()
        user.press(button)
        assert "no model yet" in user.widget.message.text()
    assert not path.exists()
    path.write_text("{}")
    user.press("load_model")
    assert "model.json" in notification_manager.records[-1].message
    seedscv.fit_classifier([IMAGE], [(HALVES + 1) * (np.arange(120) == 60)[:, None]]).save(path)
    user.press("load_model")
    user.press("apply")
    assert "for images with 3 channels, and no layer fits" in user.widget.message.text()


def test_a_slide_in_zarr_is_refused_before_it_is_read():
    zarr = pytest.importorskip("zarr")
    levels = [zarr.zeros((n, n, 4), chunks=(1024, 1024, 4), dtype="u1") for n in (23_000, 360)]
    subject = Subject(napari.layers.Image(levels, rgb=True))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit"):
            subject.read()
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_nan_in_a_lazy_layer_gets_no_superpixel():
    values = np.where(np.eye(120, 160), np.nan, IMAGE[..., 0])
    subject = Subject(napari.layers.Image(da.from_array(values)))
    np.testing.assert_array_equal(subject.tree.labels(10) == 0, np.isnan(values))


def test_the_spacing_follows_the_whole_transform():
    turned = np.array([[5, 0, 0, 7.1], [0, 0, 1, 0], [0, -1, 0, 0.3], [0, 0, 0, 1]])
    layer = napari.layers.Image(np.zeros((8, 30, 40)), scale=(2, 3, 0.1), affine=turned)
    assert Subject(layer).spacing == (10, 3, 0.1)


def test_a_viewer_opens_with_pyqt5_after_seedscv_has_loaded_opencv():
    code = """
        import sys, numpy, seedscv
        seedscv.segment(numpy.zeros((40, 40, 3), "u1"), 4)
        import napari, qtpy
        viewer = napari.Viewer()
        viewer.window.add_plugin_dock_widget("seedscv")
        print(qtpy.API_NAME, sys.modules["cv2"].version.headless)
    """
    assert run_python(code, QT_API="pyqt5").endswith("PyQt5 False")
