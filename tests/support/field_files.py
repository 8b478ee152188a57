"""Small files of each field's own formats, made without unspeck's writers."""

import struct
from pathlib import Path

import av
import numpy as np
import tifffile
from clean_scenes import mosaic, smooth

HOT = [10, 30, 45], [5, 50, 25]
SHAPE = 64, 72


def frame(seed=0, level=2000, pattern=None, shape=SHAPE):
    light = smooth(shape) * level
    return (
        np.random.default_rng(seed)
        .poisson(mosaic(light, pattern) if pattern else light)
        .astype("u2")
    )


def hot(samples, value=4095):
    samples = samples.copy()
    samples[(..., *HOT)] = value
    return samples


def assert_corrected(result, damaged, truth):
    """The hot pixels are gone, and next to nothing else has changed."""
    assert (result.shape, result.dtype) == (damaged.shape, damaged.dtype)
    hit = damaged != truth
    assert (
        hit.any()
        and (
            abs(result.astype(float) - truth)[hit] < abs(damaged.astype(float) - truth)[hit] / 5
        ).all()
    )
    assert np.mean(result[~hit] != truth[~hit]) < 0.002


MATRIX = [
    n
    for value in (8139, -2171, -663, -8747, 16541, 2295, -1925, 2008, 8093)
    for n in (value, 10000)
]
CFA_TAGS = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]


def write_camera_file(path, samples, *, dng, byteorder="<", **coding):
    """A thumbnail first and the mosaic in a sub-picture, as in a NEF and most DNGs."""
    first = [(271, "s", 0, "NIKON CORPORATION"), (272, "s", 0, "NIKON D850"), (274, "H", 1, 6)]
    second = list(CFA_TAGS)
    if dng:
        first += [
            (50706, "B", 4, (1, 4, 0, 0)),
            (50708, "s", 0, "A camera"),
            (51111, "B", 16, b"x" * 16),
        ]
        first += [(50721, "2i", 9, MATRIX), (50728, "2I", 3, (1, 2, 1, 1, 7, 20))]
        second += [(50714, "2I", 1, (128, 2)), (50717, "H", 1, 4095)]
    with tifffile.TiffWriter(path, byteorder=byteorder) as writer:
        thumbnail = np.full((12, 16, 3), 99, "u1")
        writer.write(thumbnail, subifds=1, subfiletype=1, metadata=None, extratags=first)
        writer.write(
            samples, photometric="cfa", subfiletype=0, metadata=None, extratags=second, **coding
        )


def metamorph_stack(planes):
    """One listed page, with the other planes after its samples and a table that counts them."""
    (count, height, width), at = planes.shape, 8 + planes.nbytes
    times = b"".join(struct.pack("<6I", 1, 1, 2459000, n, 2459000, n) for n in range(count))
    tags = [
        (256, 4, 1, width),
        (257, 4, 1, height),
        (258, 3, 1, 16),
        (259, 3, 1, 1),
        (262, 3, 1, 1),
    ]
    tags += [(273, 4, 1, 8), (278, 4, 1, height), (279, 4, 1, planes[0].nbytes)]
    tags += [(33628, 5, 1, at + len(times)), (33629, 5, count, at)]
    head = b"II*\0" + struct.pack("<I", at + len(times) + 8)
    entries = b"".join(struct.pack("<HHII", *tag) for tag in tags)
    return (
        head + planes.tobytes() + times + struct.pack("<2IH", 0, 1, len(tags)) + entries + bytes(4)
    )


def by_ffmpeg(name):
    (frame,) = av.CodecContext.create("dpx", "r").decode(av.Packet(Path(name).read_bytes()))
    size = 1 + (frame.format.components[0].bits > 8)
    planes = [
        np.frombuffer(plane, f"{'>' if frame.format.is_big_endian else '<'}u{size}").reshape(
            frame.height, -1
        )[:, : frame.width * len(frame.format.components) // len(frame.planes)]
        for plane in frame.planes
    ]
    joined = np.dstack([planes[n] for n in (2, 0, 1)]) if planes[1:] else planes[0]
    return joined.reshape(frame.height, frame.width, -1).squeeze()
