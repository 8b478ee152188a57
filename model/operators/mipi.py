"""MIPI CSI-2's packing: some pixels' high bytes, then their low bits, first pixel lowest."""

import math

import numpy as np

from .windows import Plane

PACKINGS = {"raw10": 10, "raw12": 12, "raw14": 14}


def _group(bits: int) -> tuple[int, int]:
    """The pixels and bytes of the least group that fills whole bytes."""
    pixels = 8 // math.gcd(bits, 8)
    return pixels, pixels * bits // 8


def line_bytes(width: int, bits: int) -> int:
    pixels, size = _group(bits)
    return -(-width // pixels) * size


def unpack(lines: Plane, bits: int) -> Plane:
    """Rows of whole groups of bytes as rows of samples."""
    (pixels, size), spare = _group(bits), bits - 8
    groups = lines.reshape(len(lines), -1, size)
    low = sum(groups[..., n].astype(np.uint32) << 8 * (n - pixels) for n in range(pixels, size))
    samples = groups[..., :pixels].astype(np.uint16) << spare
    for n in range(pixels):
        samples[..., n] |= np.asarray(low >> spare * n & (1 << spare) - 1, np.uint16)
    return samples.reshape(len(lines), -1)


def pack(samples: Plane, bits: int) -> Plane:
    (pixels, size), spare = _group(bits), bits - 8
    groups = samples.reshape(len(samples), -1, pixels).astype(np.uint32)
    low = sum((groups[..., n] & (1 << spare) - 1) << spare * n for n in range(pixels))
    tail = [low >> 8 * n for n in range(size - pixels)]
    return np.dstack([groups >> spare, *tail]).astype(np.uint8).reshape(len(samples), -1)
