"""A simulated user, who operates the napari plugin through Qt mouse events.

Run as a script with a display, this makes the screenshot in docs/napari.md.
"""

import time
from pathlib import Path

import napari
import numpy as np
from PIL import Image
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest


class User:
    def __init__(self, viewer):
        self.viewer = viewer
        viewer.window.resize(1300, 820)
        self.open()

    def open(self):
        self.dock, self.widget = self.viewer.window.add_plugin_dock_widget("seedscv")
        QTest.qWait(50)

    def wait(self):
        deadline = time.monotonic() + 240
        while self.widget.tasks.is_busy:
            assert time.monotonic() < deadline
            QTest.qWait(20)

    def press(self, name):
        QTest.mouseClick(getattr(self.widget, name).native, Qt.MouseButton.LeftButton)
        self.wait()

    def tick_channel(self, name):
        channels = self.widget.chooser.channels
        [item] = channels.findItems(name, Qt.MatchFlag.MatchExactly)
        row = channels.visualItemRect(item)
        box = QPoint(row.left() + 10, row.center().y())
        QTest.mouseClick(channels.viewport(), Qt.MouseButton.LeftButton, pos=box)
        self.wait()

    def drag(self, *positions):
        """Drag through these (row, column) world coordinates. A single position is a click."""
        canvas = self.viewer.window._qt_viewer.canvas.native
        camera = self.viewer.scene.camera
        middle = np.array([canvas.height(), canvas.width()]) / 2
        shown = (np.array(positions) - camera.center[-2:]) * camera.zoom + middle
        points = [QPoint(round(x), round(y)) for y, x in shown]
        QTest.mousePress(canvas, Qt.MouseButton.LeftButton, pos=points[0])
        for point in points[1:]:
            QTest.qWait(30)  # napari drops moves that come too fast
            QTest.mouseMove(canvas, point)
        QTest.qWait(30)
        QTest.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=points[-1])
        self.wait()

    def paint(self, label, *positions):
        self.viewer.layers.selection.active.selected_label = label
        self.drag(*positions)

    def screenshot(self, path):
        QTest.qWait(300)
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        picture = Image.fromarray(self.viewer.screenshot(canvas_only=False, flash=False))
        picture.convert("RGB").save(path, quality=85)


if __name__ == "__main__":
    root = Path(__file__).parents[2]
    user = User(napari.Viewer())
    user.viewer.add_image(np.asarray(Image.open(root / "examples/coffee.png")), name="coffee")
    user.press("make")
    user.widget.count.value = 150
    user.press("brush")
    user.paint(2, (150, 225), (135, 290), (150, 350))
    user.paint(3, (90, 200), (50, 290), (90, 380))
    user.paint(3, (215, 215), (260, 280))
    user.paint(5, (180, 120), (270, 110), (350, 220), (360, 300))
    user.paint(5, (140, 435), (240, 455), (310, 420))
    user.paint(7, (30, 120), (100, 40), (370, 30))
    user.paint(7, (30, 470), (200, 560), (370, 500))
    user.paint(7, (340, 120), (390, 190))
    user.paint(5, (320, 250), (318, 290))
    user.paint(3, (240, 225), (280, 220))
    user.paint(9, (270, 365), (305, 350))
    user.screenshot(root / "docs/images/napari.jpg")
