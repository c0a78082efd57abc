"""Generated video with a known truth: figures that move, turn, bend and cover one another."""

import cv2
import numpy as np

_SHUTTER = (-0.15, 0.15)
"""The moments, in frames, that are averaged into one picture: motion blur."""


def drawn_figure(photo, rng, side=240):
    """An RGBA body with four limbs, filled with a magnified part of a photograph."""
    top, left = (rng.integers(length - side // 3) for length in photo.shape[:2])
    part = photo[top : top + side // 3, left : left + side // 3]
    shape, middle = np.zeros((side, side), np.uint8), np.array([side // 2] * 2)
    axes = (side * rng.uniform(0.16, 0.3, 2)).astype(int)
    cv2.ellipse(shape, middle.tolist(), axes.tolist(), 0, 0, 360, 255, -1)
    for angle in rng.uniform(0, 2 * np.pi, 4):
        tip = middle + 0.44 * side * np.array([np.cos(angle), np.sin(angle)])
        width = int(side * rng.uniform(0.05, 0.11))
        cv2.line(shape, middle.tolist(), tip.astype(int).tolist(), 255, width)
    texture = cv2.resize(part, (side, side), interpolation=cv2.INTER_CUBIC)
    top, left = (rng.integers(length - side) for length in photo.shape[:2])
    grain = photo[top : top + side, left : left + side].astype(np.float32)
    grain -= cv2.GaussianBlur(grain, None, 3)
    return np.dstack([(texture + grain / 2).clip(0, 255).astype(np.uint8), shape])


def _layer(picture, size, rng, speed, is_figure):
    """A function from a time to the picture as it is seen then."""
    width, height = size
    if is_figure:
        zoom = rng.uniform(0.5, 0.85) * height / max(picture.shape[:2])
        centre = rng.uniform(0.25, 0.75, 2) * size
    else:
        zoom = 1.15 * max(width / picture.shape[1], height / picture.shape[0])
        centre = np.array(size) / 2
    liveliness = speed * (1 if is_figure else 0.15)
    velocity = rng.normal(0, 0.005 * width * speed, 2) * (1, 0.4)
    turn, growth = rng.normal(0, 0.012 * liveliness), rng.normal(0, 0.005 * speed)
    wave, phase = rng.normal(0, 3.5, (2, 2)) / max(picture.shape[:2]), rng.uniform(0, 7, 2)
    bend = 0.05 * max(picture.shape[:2]) * is_figure
    x, y = np.meshgrid(np.arange(width, dtype="f4"), np.arange(height, dtype="f4"))
    border = cv2.BORDER_CONSTANT if is_figure else cv2.BORDER_REFLECT

    def seen(time):
        across, down = (centre + velocity * time).tolist()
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
    """A frame with a sensor's Gaussian noise, in levels of a byte."""
    noise = deviation * rng.standard_normal(frame.shape, np.float32)
    return np.rint(frame + noise).clip(0, 255).astype(np.uint8)


def generated_clip(background, figures, rng, size=(854, 480), length=20, speed=1.0, noise=2.0):
    """Frames, and for each a truth: 0 for the moving background, then a number for each figure."""
    ground = _layer(background, size, rng, speed, is_figure=False)
    layers = [_layer(figure, size, rng, speed, is_figure=True) for figure in figures]
    frames, truths = [], []
    for time in np.arange(length) - length / 2:
        frame, truth = ground(float(time)), np.zeros(size[::-1], np.uint8)
        for number, layer in enumerate(layers, 1):
            seen = sum(layer(float(time + moment)) for moment in _SHUTTER) / len(_SHUTTER)
            cover = seen[..., 3:] / 255
            frame += cover * (seen[..., :3] - frame)
            truth[cover[..., 0] > 0.5] = number
        frames.append(with_noise(frame, rng, noise))
        truths.append(truth)
    return frames, truths


def kept_iou(labels, truths, later, new=None):
    """Mark the superpixels mostly on an object: their IoU with it so many frames later.

    It is the mean over the objects and a start at every third frame. With `new`, the labels that
    began anew in each frame, those lose their mark.
    """
    count, objects = max(int(x.max()) for x in labels) + 1, max(int(x.max()) for x in truths) + 1
    overlaps = [
        np.bincount((x.astype(int) * objects + truth).ravel(), minlength=count * objects)
        for x, truth in zip(labels, truths, strict=True)
    ]
    overlaps, scores = np.reshape(overlaps, (-1, count, objects)), []
    for start in range(0, len(labels) - later, 3):
        then, now = overlaps[start], overlaps[start + later]
        for number in range(1, objects):
            marked = 2 * then[:, number] > then.sum(axis=1)
            if marked.any():  # it may be covered, or out of view
                if new is not None:
                    marked[np.concatenate(new[start + 1 : start + later + 1])] = False
                shared = now[marked, number].sum()
                scores.append(shared / max(now[marked].sum() + now[:, number].sum() - shared, 1))
    return np.mean(scores)
