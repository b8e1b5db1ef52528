"""Assembling DICOM frames into volumes, in order along their normal."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from lpn_pipeline.errors import require
from lpn_pipeline.formats.images.dicom_headers import Frame, scan_dicom
from lpn_pipeline.formats.images.dicom_pixels import PixelData
from lpn_pipeline.formats.images.volumes import Volume

_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
#: A run reads a slice for its size, its image and its fingerprint, and JPEG 2000 decodes slowly.
_stored_values = lru_cache(maxsize=4)(PixelData.decode)


@dataclass(eq=False, kw_only=True)
class DicomVolume(Volume):
    frames: list[Frame]
    #: The series' files, while `frames` holds only a few of them.
    unread: list[Path] = field(default_factory=list, repr=False)
    #: A frame that is known before `index`.
    probe: Frame | None = None

    @property
    def file_count(self) -> int:
        return len(self.unread) or len({frame.pixels.path for frame in self.frames})

    @property
    def is_evenly_spaced(self) -> bool:
        gaps = np.diff([_depth(frame) for frame in self.frames if self.affine is not None])
        return gaps.size == 0 or bool(np.ptp(gaps) <= 0.1 * gaps.mean())

    def index(self) -> None:
        if not self.unread:
            return
        frames = [frame for path in self.unread for frame in scan_dicom(path, math.inf)]
        volume, *others = assemble(frames)
        require(
            not others and {frame.series for frame in frames} == {self.frames[0].series},
            f"{self.path.parent} holds more than one series, or copies, unlike Mayo's folders. "
            "Use dataset=folder, which reads every header first.",
        )
        self.frames, self.affine, self.unread = volume.frames, volume.affine, []

    def sample(self) -> np.ndarray:
        return self._decoded(self.probe) if self.probe else super().sample()

    def read(self, position: int) -> np.ndarray:
        self.index()
        return self._decoded(self.frames[position])

    def _decoded(self, frame: Frame) -> np.ndarray:
        values = _stored_values(frame.pixels, frame.number) * frame.slope + frame.intercept
        # Hounsfield units mean the same however they are displayed.
        if frame.is_inverted and self.modality != "ct":
            values = values.max() - values
        return values.astype(np.float32)


def unread_volume(files: list[Path], probes: list[Frame]) -> DicomVolume:
    """A series of one slice to a file, of which only the probes' headers have been read."""
    return replace(_volume(probes, None), length=len(files), unread=files, probe=probes[1])


def assemble(frames: list[Frame]) -> list[DicomVolume]:
    """The volumes of one series: more than one where it passes the same positions again."""
    frames = sorted(frames, key=lambda frame: (frame.acquired, frame.uid))
    if not all(len(frame.position) == 3 and len(frame.orientation) == 6 for frame in frames):
        return [_volume(frames, None)]
    if len({frame.position for frame in frames}) == 1:
        return [_volume(frames, _affine(frames[:1]))]
    visits: Counter[float] = Counter()
    passes = defaultdict(list)
    for frame in sorted(frames, key=_depth):
        passes[visits[_depth(frame)]].append(frame)
        visits[_depth(frame)] += 1
    return [_volume(one_pass, _affine(one_pass)) for one_pass in passes.values()]


def _volume(frames: list[Frame], affine: np.ndarray | None) -> DicomVolume:
    series = frames[0].series
    return DicomVolume(
        path=frames[0].pixels.path,
        length=len(frames),
        modality=series.modality,
        affine=affine,
        patient=series.patient,
        study=series.study,
        frames=frames,
    )


def _normal(frame: Frame) -> np.ndarray:
    return np.cross(frame.orientation[:3], frame.orientation[3:])


def _depth(frame: Frame) -> float:
    return round(float(_normal(frame) @ frame.position), 3)


def _affine(frames: list[Frame]) -> np.ndarray:
    first, last = frames[0], frames[-1]
    affine = np.eye(4)
    affine[:3, 0] = np.multiply(first.orientation[3:], first.spacing[0])
    affine[:3, 1] = np.multiply(first.orientation[:3], first.spacing[1])
    if len(frames) > 1:  # from the positions, not the normal, since the gantry may be tilted
        affine[:3, 2] = np.subtract(last.position, first.position) / (len(frames) - 1)
    else:
        affine[:3, 2] = _normal(first) * (first.spacing[2] or 1)
    affine[:3, 3] = first.position
    return _LPS_TO_RAS @ affine
