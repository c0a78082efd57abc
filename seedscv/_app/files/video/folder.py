"""Read a folder of images as a video with a constant frame rate."""

from pathlib import Path

import numpy as np

from seedscv._app.files.raster import Raster
from seedscv._app.files.slices import open_image_sequence
from seedscv._app.files.video.frames import Video, VideoFrame, check_frame_size
from seedscv._regions.drawing import to_rgb_picture


def read(folder: Path, rate: float) -> Video:
    """Open the images in the order of the numbers in their names. Each is decoded when needed."""
    images = open_image_sequence(folder)
    height, width = images[0].size
    check_frame_size(folder, width, height)

    def read_frame(number: int, image: Raster) -> VideoFrame:
        rgb = to_rgb_picture(np.atleast_3d(image.read().pixels))
        bgr = np.ascontiguousarray(rgb[..., ::-1])
        return VideoFrame(bgr, time=number / rate, duration=1 / rate)

    frames = map(read_frame, range(len(images)), images)
    return Video(frames, rate, length=len(images), remarks=[])
