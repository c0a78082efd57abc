"""Generated video with a known truth: figures that move, turn, bend and cover one another.

The background and each figure are layers. A layer is a picture that is warped by a similarity
transform which changes with time, and a figure also by a travelling sine wave. The layers are
alpha-composited, with motion blur and noise. `kept_iou` scores how well labels follow the figures.
"""

import cv2
import numpy as np

_SHUTTER = (-0.15, 0.15)
"""The time offsets, in frames, whose pictures are averaged to give motion blur."""


def drawn_figure(photo, rng, side=240):
    """Return an RGBA body with four limbs, filled with a magnified part of a photograph."""
    top, left = (rng.integers(length - side // 3) for length in photo.shape[:2])
    part = photo[top : top + side // 3, left : left + side // 3]
    shape = np.zeros((side, side), np.uint8)
    middle = np.array([side // 2] * 2)
    axes = (side * rng.uniform(0.16, 0.3, 2)).astype(int)
    cv2.ellipse(shape, middle.tolist(), axes.tolist(), 0, 0, 360, 255, -1)
    for angle in rng.uniform(0, 2 * np.pi, 4):
        tip = middle + 0.44 * side * np.array([np.cos(angle), np.sin(angle)])
        width = int(side * rng.uniform(0.05, 0.11))
        cv2.line(shape, middle.tolist(), tip.astype(int).tolist(), 255, width)
    texture = cv2.resize(part, (side, side), interpolation=cv2.INTER_CUBIC)
    # The magnified part is blurry, so the fine detail of another part is added to it.
    top, left = (rng.integers(length - side) for length in photo.shape[:2])
    grain = photo[top : top + side, left : left + side].astype(np.float32)
    grain -= cv2.GaussianBlur(grain, None, 3)
    return np.dstack([(texture + grain / 2).clip(0, 255).astype(np.uint8), shape])


def _moving_layer(picture, size, rng, speed, is_figure):
    """Return a function that gives the warped picture at a time, which is counted in frames."""
    width, height = size
    if is_figure:
        zoom = rng.uniform(0.5, 0.85) * height / max(picture.shape[:2])
        centre = rng.uniform(0.25, 0.75, 2) * size
    else:
        zoom = 1.15 * max(width / picture.shape[1], height / picture.shape[0])
        centre = np.array(size) / 2
    spin_speed = speed * (1 if is_figure else 0.15)
    velocity = rng.normal(0, 0.005 * width * speed, 2) * (1, 0.4)
    turn = rng.normal(0, 0.012 * spin_speed)  # In radians for each frame.
    growth = rng.normal(0, 0.005 * speed)  # The logarithm of the zoom for each frame.
    wave = rng.normal(0, 3.5, (2, 2)) / max(picture.shape[:2])  # A wave vector for each axis.
    phase = rng.uniform(0, 7, 2)
    bend = 0.05 * max(picture.shape[:2]) * is_figure
    x, y = np.meshgrid(np.arange(width, dtype="f4"), np.arange(height, dtype="f4"))
    border = cv2.BORDER_CONSTANT if is_figure else cv2.BORDER_REFLECT

    def seen(time):
        across, down = (centre + velocity * time).tolist()
        # Positions are complex numbers, so that one product rotates and scales them.
        place = (x - across + 1j * (y - down)) * complex(np.exp((1j * turn - growth) * time) / zoom)
        maps = [
            along
            + length / 2
            + bend * np.sin(a * place.real + b * place.imag + start + 0.22 * speed * time)
            for along, length, (a, b), start in zip(
                (place.real, place.imag),
                picture.shape[1::-1],
                wave.tolist(),
                phase.tolist(),
                strict=True,
            )
        ]
        return cv2.remap(picture, *maps, cv2.INTER_LINEAR, borderMode=border).astype(np.float32)

    return seen


def with_noise(frame, rng, deviation):
    """Add Gaussian noise, with a standard deviation in grey levels, and round to bytes."""
    noise = deviation * rng.standard_normal(frame.shape, np.float32)
    return np.rint(frame + noise).clip(0, 255).astype(np.uint8)


def generated_clip(background, figures, rng, size=(854, 480), length=20, speed=1.0, noise=2.0):
    """Return the frames and their true labels: 0 for the background, and 1, 2... for figures."""
    background_layer = _moving_layer(background, size, rng, speed, is_figure=False)
    layers = [_moving_layer(figure, size, rng, speed, is_figure=True) for figure in figures]
    frames, truths = [], []
    for time in np.arange(length) - length / 2:
        frame = background_layer(float(time))
        truth = np.zeros(size[::-1], np.uint8)
        for number, layer in enumerate(layers, 1):
            seen = sum(layer(float(time + moment)) for moment in _SHUTTER) / len(_SHUTTER)
            cover = seen[..., 3:] / 255
            frame += cover * (seen[..., :3] - frame)
            truth[cover[..., 0] > 0.5] = number
        frames.append(with_noise(frame, rng, noise))
        truths.append(truth)
    return frames, truths


def kept_iou(labels, truths, later, new=None):
    """Measure how well labels follow objects, as an intersection over union (IoU).

    The superpixels that lie mostly on an object are marked in one frame. Their IoU with the object
    is measured `later` frames on. The result is the mean over all objects, starting at every third
    frame. `new` lists the labels that each frame reused for new superpixels, which lose their mark.
    """
    count = max(int(x.max()) for x in labels) + 1
    objects = max(int(x.max()) for x in truths) + 1
    overlaps = [
        np.bincount((x.astype(int) * objects + truth).ravel(), minlength=count * objects)
        for x, truth in zip(labels, truths, strict=True)
    ]
    overlaps = np.reshape(overlaps, (-1, count, objects))
    scores = []
    for start in range(0, len(labels) - later, 3):
        then, now = overlaps[start], overlaps[start + later]
        for number in range(1, objects):
            marked = 2 * then[:, number] > then.sum(axis=1)
            if marked.any():  # The object may be covered, or out of view.
                if new is not None:
                    marked[np.concatenate(new[start + 1 : start + later + 1])] = False
                shared = now[marked, number].sum()
                scores.append(shared / max(now[marked].sum() + now[:, number].sum() - shared, 1))
    return np.mean(scores)
