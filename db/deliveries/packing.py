"""A star's samples as one compact value. Stored data depends on this format: extend it, never change it.

A value is a header (version, a bit for each optional column, the number of samples) and one zlib stream.
The stream holds the columns in turn, little-endian, each with its bytes grouped by significance. Times are
exact: they are kept as the differences of their float64 bit patterns, which a steady cadence makes repeat.
Pixels come last: the number of stamps, and for each its shape, geometry, times, aperture, frames and drift.
"""

import struct
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trufas.pipeline.lightcurve import LightCurve
from trufas.pipeline.pixels import Stamp

_HEADER = struct.Struct("<BBI")
_VERSION = 1
_ERRORS, _STATUS, _COLOURS, _WIDE, _CENTROIDS, _PIXELS = 1, 2, 4, 8, 16, 32
# Past these, float32 would overflow or lose digits, so such a curve keeps float64.
_NARROW_RANGE = (1e-30, 1e30)


def pack(curve: LightCurve) -> bytes:
    """Times, fluxes, and whichever of errors, flags, colours, centroids and pixels the curve has."""
    peak = float(np.abs(curve.flux).max(initial=0))
    flags = 0 if peak == 0 or _NARROW_RANGE[0] < peak < _NARROW_RANGE[1] else _WIDE
    real = "<f8" if flags & _WIDE else "<f4"
    bits = np.ascontiguousarray(curve.time, "<f8").view("<i8")
    steps = bits.copy()
    steps[1:] -= bits[:-1]
    planes = [_planes(steps, "<i8"), _planes(curve.flux, real)]
    optional = (
        (_ERRORS, curve.flux_err, real),
        (_STATUS, curve.status, "<i4"),
        (_COLOURS, curve.colours, real),
        (_CENTROIDS, curve.centroids, "<f4"),
    )
    for flag, column, kind in optional:
        if column is not None:
            flags |= flag
            planes.append(_planes(column.T, kind))
    if curve.pixels:
        flags |= _PIXELS
        planes.append(_planes(np.array([len(curve.pixels)]), "<i4"))
    for each in curve.pixels:
        geometry = np.r_[each.target, each.target_err_pixels, each.sky.ravel()]
        planes += [
            _planes(np.array(each.frames.shape), "<i4"),
            _planes(geometry, "<f8"),
            _planes(each.time, "<f8"),
        ]
        # Pixel by pixel, since a pixel changes less from frame to frame than from its neighbour.
        planes += [_planes(each.aperture, "<u1"), _planes(each.frames.T, "<f4"), _planes(each.drift.T, "<f4")]
    return _HEADER.pack(_VERSION, flags, len(curve)) + zlib.compress(b"".join(planes), 1)


def unpack(packed: bytes | memoryview, instrument: str = "auto") -> LightCurve:
    """The inverse of `pack`."""
    version, flags, size = _HEADER.unpack_from(packed)
    if version != _VERSION:
        raise ValueError(f"expected samples packed in format {_VERSION}; got {version}")
    stream = np.frombuffer(zlib.decompress(packed[_HEADER.size :]), np.uint8)
    real = "<f8" if flags & _WIDE else "<f4"

    def take(kind: str, count: int = size) -> NDArray[Any]:
        nonlocal stream
        width = int(kind[-1])
        planes, stream = stream[: width * count], stream[width * count :]
        return np.ascontiguousarray(planes.reshape(width, count).T).view(kind).ravel()

    def wide(kind: str, columns: int) -> NDArray[np.float64]:
        return take(kind, columns * size).reshape(columns, size).T.astype(np.float64, "C")

    def stamp() -> Stamp:
        count, rows, columns = take("<i4", 3).tolist()
        (column, row, doubt, *sky), time = take("<f8", 7).tolist(), take("<f8", count)
        aperture = take("<u1", rows * columns).reshape(rows, columns) > 0
        frames = take("<f4", count * rows * columns).reshape(columns, rows, count).T
        drift = take("<f4", 2 * count).reshape(2, count).T.astype(np.float64, "C")
        return Stamp(
            time, np.ascontiguousarray(frames), aperture, (column, row), doubt, np.reshape(sky, (2, 2)), drift
        )

    return LightCurve(
        time=np.cumsum(take("<i8")).view(np.float64),
        flux=take(real).astype(np.float64),
        flux_err=take(real).astype(np.float64) if flags & _ERRORS else None,
        status=take("<i4") if flags & _STATUS else None,
        colours=wide(real, 3) if flags & _COLOURS else None,
        centroids=wide("<f4", 2) if flags & _CENTROIDS else None,
        pixels=tuple(stamp() for _ in range(take("<i4", 1)[0])) if flags & _PIXELS else (),
        instrument=instrument,
    )


def _planes(column: NDArray[Any], kind: str) -> bytes:
    with np.errstate(over="ignore"):
        values = np.ascontiguousarray(column, kind).ravel()
    return values.view(np.uint8).reshape(-1, values.itemsize).T.tobytes()
