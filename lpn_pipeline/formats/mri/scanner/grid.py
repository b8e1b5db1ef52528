"""Where Cartesian readouts lie. The header counts only where the data bear it out."""

from dataclasses import dataclass

import numpy as np

from lpn_pipeline.formats.mri.scanner.readouts import Protocol, Readouts
from lpn_pipeline.scans.echo import echo_peak, is_off_centre

_AXES = ("samples", "lines", "partitions")
#: A header may count this many times the lines that the data span about their centre.
_MOST_PADDING = 1.25
#: The same at the lowest phase resolution that a scanner offers.
_MOST_ZEROS = 4


@dataclass(frozen=True)
class Grid:
    """Along the readout, the phase and the slice."""

    #: The counters that land in the middle.
    centres: list[int]
    shape: list[int]
    #: How much of the image is not oversampling.
    shown: tuple[int, ...] = ()
    #: Millimetres, where the header can be believed.
    voxel: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()

    def places(self, rows: np.recarray) -> tuple[np.ndarray, ...]:
        """Of each readout's first sample, line and partition."""
        axes = zip(_counters(rows), self.centres, self.shape, strict=True)
        return tuple(counter - centre + length // 2 for counter, centre, length in axes)

    def plane(self, readouts: Readouts, rows: np.recarray, partition: int) -> np.ndarray:
        """(coils, samples, lines). Readouts of the same line are averaged."""
        (height, width, _), coils = self.shape, int(rows.coils[0])
        _, lines, partitions = self.places(rows)
        rows = rows[(partitions == partition) & (lines >= 0) & (lines < width)]
        total, counts = np.zeros((coils, width, height), np.complex64), np.zeros((width, height))
        for values, top, line, _ in zip(_forwards(readouts, rows), *self.places(rows), strict=True):
            first, stop = max(top, 0), min(top + values.shape[1], height)
            total[:, line, first:stop] += values[:, first - top : stop - top]
            counts[line, first:stop] += 1
        return np.ascontiguousarray((total / counts.clip(1).astype(np.float32)).mT)


def fitted_grid(readouts: Readouts, rows: np.recarray, image: np.recarray) -> Grid:
    """The grid that holds all of `rows`, centred on the echo of those in `image`."""
    protocol, stated = readouts.protocol, _stated_centres(image)
    centres, lengths, notes = echo_centres(readouts, image), [], []
    for number, (name, (low, high)) in enumerate(zip(_AXES, _spans(rows), strict=True)):
        centre, claimed = centres[number], protocol.encoded[number]
        if centre != stated[number] and stated[number] >= 0 and high > low:
            found = centre + (int(image.centre_sample[0]) if number == 0 else 0)
            notes.append(
                f"header: misplaces the centre of the {name}, which the data have at {found}"
            )
        needed = max(2 * (centre - low), 2 * (high - centre), high - low + 1)
        # A header that has the centre right knows this scan, and is believed further.
        is_padded = protocol.may_be_padded and number > 0 and 0 < centre == stated[number]
        most = _MOST_ZEROS if is_padded else _MOST_PADDING
        if high - low < claimed <= most * needed + 1 and needed <= claimed + 4:
            length = claimed
        else:
            length = high - low + 1 if needed <= high - low + 3 else needed + needed % 2
            if claimed and high > low:
                notes.append(f"header: states {claimed} {name}, but the data have {length}")
        # A centre that is stated one off must not push a line out.
        centres[number] = min(max(centre, high - (length - 1) // 2), low + length // 2)
        lengths.append(length)
    return _sized(centres, lengths, protocol, notes)


def echo_centres(readouts: Readouts, image: np.recarray) -> list[int]:
    """The stated centres, unless the echo is elsewhere."""
    stated, spans = _stated_centres(image), _spans(image)
    peaks = _peak(readouts, image, spans)
    centres = []
    for claim, peak, (low, high) in zip(stated, peaks, spans, strict=True):
        length = high - low + 1
        candidates = (claim, low + length // 2) if low <= claim <= high else (low + length // 2,)
        centres.append(next((c for c in candidates if not is_off_centre(peak, c, length)), peak))
    return centres


def _sized(centres: list[int], lengths: list[int], protocol: Protocol, notes: list[str]) -> Grid:
    believed = all(protocol.encoded[n] == lengths[n] for n in (0, 1))
    has_sizes = min(protocol.encoded_mm[:2]) > 0 and min(protocol.image_mm[:2]) > 0
    if believed and has_sizes and min(protocol.image[:2]) > 0:
        # At a lower phase resolution, zeros make up the image's matrix, as on the scanner.
        pixel = max(protocol.image_mm[1] / protocol.image[1], protocol.encoded_mm[0] / lengths[0])
        lengths[1] = max(
            lengths[1], min(round(protocol.encoded_mm[1] / pixel), _MOST_ZEROS * lengths[1])
        )
    shown = [max(round(length * protocol.shown_share(n)), 1) for n, length in enumerate(lengths)]
    if not believed:
        is_oversampled = lengths[0] >= 1.5 * lengths[1]
        shown = [lengths[0] // 2 if is_oversampled else lengths[0], *lengths[1:]]
    voxel = tuple(mm / n or 1.0 for mm, n in zip(protocol.encoded_mm, lengths, strict=True))
    return Grid(
        centres, lengths, tuple(shown), voxel if believed and has_sizes else None, tuple(notes)
    )


def _counters(rows: np.recarray) -> tuple[np.ndarray, ...]:
    """Samples count from the stated centre, which lines up readouts of different lengths."""
    return rows.first - rows.centre_sample, rows.line, rows.kz


def _stated_centres(rows: np.recarray) -> list[int]:
    return [0, int(rows.centre_line[0]), int(rows.centre_partition[0])]


def _spans(rows: np.recarray) -> list[tuple[int, int]]:
    spans = [(int(counter.min()), int(counter.max())) for counter in _counters(rows)]
    return [(spans[0][0], int((rows.stop - 1 - rows.centre_sample).max())), *spans[1:]]


def _forwards(readouts: Readouts, rows: np.recarray) -> list[np.ndarray]:
    stored = zip(readouts.samples(rows), rows.reversed, strict=True) if len(rows) else ()
    return [values[:, ::-1] if is_reversed else values for values, is_reversed in stored]


def _peak(readouts: Readouts, rows: np.recarray, spans: list[tuple[int, int]]) -> list[int]:
    tight = Grid([(low + high + 1) // 2 for low, high in spans], [b - a + 1 for a, b in spans])
    partitions = np.unique(rows.kz) - spans[2][0]
    brightest = partitions[0]
    if len(partitions) > 1:
        brightest = max(partitions, key=lambda n: abs(tight.plane(readouts, rows, n)).sum(0).max())
    peak = *echo_peak(tight.plane(readouts, rows, brightest)), brightest
    return [int(low + at) for (low, _), at in zip(spans, peak, strict=True)]
