"""Draws three frames of film: moving layers of pictures, with weave, flicker, grain and dirt."""

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator

from unspeck.model.damage.shapes import any_outline, log_uniform, specks
from unspeck.model.operators.windows import Plane

from . import pictures

#: Frames are drawn with a margin, from which weave brings in what their neighbours lack.
SHAPE, MARGIN = (192, 320), 4
#: This photograph is kept for tests and for the README.
UNSEEN = "chelsea"
#: The present frame, the one before and the one after.
TIMES = 0, -1, 1
Y, X = np.indices(SHAPE, np.float32)
#: A picture, or a layer's opacity, at any moment.
Moving = Callable[[float], Plane]


@cache
def _training_data() -> tuple[list[Plane], list[Plane], list[Plane]]:
    train = Path(os.environ.get("UNSPECK_DATA", "")) / "train"
    if not train.is_dir():
        raise SystemExit("set UNSPECK_DATA to the folder that holds train/")
    photos = [np.asarray(cv2.imread(str(p), 0)) for p in sorted(train.glob("photos/*.png"))]
    photos += [pictures.photograph(name) for name in pictures.SHARES if name != UNSEEN]
    clips = [np.load(path)["clean"] for path in sorted(train.glob("footage/*.npz"))]
    dirt = np.load(train / "dirt_outlines.npz")
    outlines = np.split(dirt["points"], dirt["counts"].cumsum()[:-1])
    return photos, clips, [each for each in outlines if np.ptp(each, axis=0).max() < 90]


def _blurred(picture: Plane, sigma: float) -> Plane:
    return np.asarray(cv2.GaussianBlur(picture, (0, 0), sigma))


def _swell(random: Generator, knots: int) -> Plane:
    """A smooth random field with a sigma of about 1."""
    coarse = random.normal(size=(knots, knots * 5 // 3)).astype(np.float32)
    return np.asarray(cv2.resize(coarse, SHAPE[::-1], interpolation=cv2.INTER_CUBIC))


def _sampled(
    picture: Plane, rows: Plane, columns: Plane, border: int, kind: int = cv2.INTER_CUBIC
) -> Plane:
    x, y = (each.astype(np.float32) for each in (columns, rows))
    return np.asarray(cv2.remap(picture, x, y, kind, borderMode=border))


def _still(random: Generator) -> Plane:
    photos, clips, _ = _training_data()
    kind = random.random()
    picture: Plane
    if kind < 0.06:
        picture = pictures.printed_page(random, 256, True) * 0.7 + 30
    elif kind < 0.14:
        noise = _blurred(random.normal(size=(400, 400)), log_uniform(random, 0.8, 4))
        picture = random.uniform(90, 160) + noise / noise.std() * random.uniform(10, 40)
    elif kind < 0.26:
        picture = clips[random.integers(len(clips))][0]
    else:
        picture = photos[random.integers(len(photos))]
    zoom = log_uniform(random, 0.5, 1.6)
    picture = cv2.resize(picture.astype(np.float32), None, None, zoom, zoom, cv2.INTER_AREA)
    picture = 255 * (picture.clip(0, 255) / 255) ** log_uniform(random, 0.65, 1.8)
    picture = np.rot90(picture, int(random.choice((0, 0, 1, 2)))) * random.uniform(0.8, 1.2)
    blur = random.choice((0.3, 0.3, 0.6, 1, 3))
    return _blurred(picture.astype(np.float32), blur)


def _path(random: Generator, speed: float, middle: Plane) -> Callable[[float], tuple[Plane, Plane]]:
    """Where each pixel looks in a layer that moves, turns, grows and bends."""
    velocity = random.normal(0, speed, 2) * (random.choice((0.15, 0.5)), 1)
    swerve = random.normal(0, 0.12 * speed, 2)
    wild = random.choice((0, 0.3, 1, 3))
    turn, growth = random.normal(0, 0.008 * wild, 2)
    bend = [_swell(random, int(random.choice((3, 6, 12)))) * wild * 0.8 for _ in range(2)]
    y, x = Y - np.float32(middle[0]), X - np.float32(middle[1])
    flow = growth * y + turn * x + bend[0], growth * x - turn * y + bend[1]

    def at(time: float) -> tuple[Plane, Plane]:
        down, across = (velocity * time + swerve * time**2).astype(np.float32)
        return y - down + time * flow[0], x - across + time * flow[1]

    return at


def _silhouette(random: Generator) -> Plane:
    """A body with limbs, a ball, or something as large as a car, in the middle of 512x512."""
    canvas, kind = np.zeros((512, 512), np.uint8), random.random()
    size = log_uniform(random, *((4, 9) if kind < 0.12 else (8, 40) if kind < 0.7 else (40, 160)))
    axes = int(size), int(size * random.uniform(0.8 if kind < 0.12 else 0.3, 1))
    cv2.ellipse(canvas, (256, 256), axes, random.uniform(0, 180), 0, 360, 255, -1, cv2.LINE_AA)
    canvas *= kind < 0.12 or kind > 0.16  # the rest are rods and spokes alone
    for _ in range(random.integers(5) * (kind >= 0.12)):
        joints = (256 + random.normal(0, 1.2 * size, (3, 2)).cumsum(0) * [[0], [1], [1]]).round()
        thickness = int(log_uniform(random, 2, 14))
        cv2.polylines(canvas, [joints.astype(np.int32)], False, 255, thickness, cv2.LINE_AA)
    return _blurred(canvas / np.float32(255), random.choice((0.4, 0.6, 1, 2.5)))


def _texture(random: Generator, path: Callable[[float], tuple[Plane, Plane]]) -> Moving:
    picture = _still(random)
    top, left = random.uniform(0.3, 0.7, 2) * picture.shape

    def at(time: float) -> Plane:
        y, x = path(time)
        return _sampled(picture, y + top, x + left, cv2.BORDER_REFLECT)

    return at


def _layer(random: Generator) -> tuple[Moving, Moving]:
    path = _path(random, log_uniform(random, 2, 32), random.uniform(0, SHAPE))
    shape, texture = _silhouette(random), _texture(random, path)
    plain, tone = random.choice((0, 0, 0.5, 0.85)), random.uniform(0, 255)

    def opacity(time: float) -> Plane:
        y, x = path(time)
        return _sampled(shape, y + 256, x + 256, cv2.BORDER_CONSTANT).clip(0, 1)

    return lambda time: (1 - plain) * texture(time) + plain * tone, opacity


def _real_background(random: Generator) -> Moving:
    clips = _training_data()[1]
    clip, zoom = clips[random.integers(len(clips))], random.uniform(0.45, 1)
    step = int(random.choice((1, 1, 2)))
    now = random.integers(step, len(clip) - step)
    step *= random.choice((1, -1))
    frames = {
        time: cv2.resize(clip[now + step * time], None, None, zoom, zoom, cv2.INTER_AREA)
        for time in TIMES
    }
    top, left = random.uniform(0.35, 0.65, 2) * frames[0].shape
    path = _path(random, random.choice((0, 0, 4)), np.divide(SHAPE, 2))

    def at(time: float) -> Plane:
        (y, x), frame = path(time), frames[round(time)].astype(np.float32)
        return _sampled(frame, y + top, x + left, cv2.BORDER_REFLECT)

    return at


def _shot(random: Generator) -> list[Plane]:
    if random.random() < 0.25:
        background = _real_background(random)
    else:
        speed = random.choice((0, 0, 2, 6, 14))
        background = _texture(random, _path(random, speed, np.divide(SHAPE, 2)))
    layers = [_layer(random) for _ in range(random.choice((0, 1, 2, 3, 5)))]

    def at(time: float) -> Plane:
        frame = background(time)
        for texture, opacity in layers:
            frame = frame + (texture(time) - frame) * opacity(time)
        return frame

    shutter = random.choice((0, 0.1, 0.25, 0.4))
    moments = np.linspace(-shutter / 2, shutter / 2, 5 if shutter else 1).tolist()
    return [np.mean([at(time + moment) for moment in moments], axis=0) for time in TIMES]


def _real_outline(random: Generator, zoom: float) -> Plane:
    outlines = _training_data()[2]
    outline = outlines[random.integers(len(outlines))]
    angle = random.uniform(0, 2 * np.pi)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return np.asarray((outline - outline.mean(axis=0)) @ turn * zoom)


def three_frames(random: Generator) -> tuple[list[Plane], Plane, Plane]:
    """The damaged frames at `TIMES`, the clean present one, and where that has dirt."""
    frames, event = _shot(random), random.random()
    if event < 0.14:  # a cut, or a shot of one frame
        for side in ((1,), (2,), (1, 2))[random.integers(3)]:
            frames[side] = _shot(random)[0]
    elif event < 0.24:  # a flash or a dark frame
        which = random.choice((0, 0, 1, 2))
        frames[which] = frames[which] * log_uniform(random, 0.3, 2.5) + random.choice(
            (0, 0, 20, 80)
        )
    if random.random() < 0.3:  # the gate's edge, which weave brings in and out of view
        for turn in random.integers(4, size=2):
            depth, shade = MARGIN + random.integers(-2, 3), random.choice((0, 0.2, 0.6, 1.6))
            for frame in frames:
                np.rot90(frame, turn)[:depth] *= shade
    weave, flicker = random.choice((0, 0.5, 1, 1.5, 2)), random.choice((0, 0.01, 0.02, 0.04))
    grain, grain_size = random.choice((0.5, 1.5, 2.5, 2.5, 4, 6)), random.choice((0.2, 0.2, 0.7))
    cover = random.choice((0, 0.003, 0.01, 0.02, 0.02, 0.03))
    zoom, drawn = log_uniform(random, 0.8, 2.2), random.choice((0.1, 0.1, 0.8))
    gate = int(random.choice((cv2.INTER_LINEAR, cv2.INTER_CUBIC)))
    blotchy, grain_on_dirt = random.choice((0, 0, 0.02, 0.2)), random.random() < 0.5
    # Thick dirt is opaque almost to its edge, and a scanner may clip it to black or white.
    thickness, clipped = random.choice((1, 1, 1, 1, 0.6, 1.8)), random.random() < 0.12

    def outline(random: Generator) -> Plane:
        if random.random() < blotchy:
            angles = np.linspace(0, 2 * np.pi, 24)
            return (
                np.column_stack([np.sin(angles), np.cos(angles)])
                * random.uniform(4, 22)
                * (1, random.uniform(0.7, 1))
            )
        return any_outline(random) if random.random() < drawn else _real_outline(random, zoom)

    results = []
    for frame in frames:
        down, across = random.normal(0, weave, 2)
        frame = _sampled(frame.astype(np.float32), Y + down, X + across, cv2.BORDER_REFLECT, gate)
        frame = frame * (1 + flicker * (random.normal() + 0.3 * _swell(random, 3)))
        noise = _blurred(random.normal(size=SHAPE).astype(np.float32), grain_size)
        noise *= grain / noise.std()
        clean = (frame + noise).clip(0, 255)
        dirty, clear = clean.copy(), np.ones(SHAPE, np.float32)
        for where, opacity, tone in specks(random, SHAPE, cover, outline):
            opacity = np.minimum(opacity * (2 if clipped else thickness), 1)
            dirty[where] += (255 * (round(tone) if clipped else tone) - dirty[where]) * opacity
            clear[where] *= 1 - opacity
        dirty += noise * (1 - clear) * (grain_on_dirt and not clipped)
        planes = [np.rint(each).clip(0, 255).astype(np.uint8) for each in (dirty, clean)]
        results.append([each[MARGIN:-MARGIN, MARGIN:-MARGIN] for each in (*planes, clear < 1)])
    return [each[0] for each in results], results[0][1], results[0][2]
