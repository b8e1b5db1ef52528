"""Corrections that move or complete k-space. Each slice is corrected as it is read."""

from dataclasses import replace

import numpy as np
from torch import Tensor

from lpn_pipeline.mri.operators.cartesian import centred_fft, centred_ifft
from lpn_pipeline.mri.plan import Centring, MRIPlan, Reference
from lpn_pipeline.mri.survey.delays import phase_factors, shifted
from lpn_pipeline.scans.echo import centred_in
from lpn_pipeline.scans.lazy import LazySlices
from lpn_pipeline.scans.mri import MRIScan
from lpn_pipeline.tensors import squared_magnitude

_FILLING_STEPS = 12


def corrected(scan: MRIScan, plan: MRIPlan) -> MRIScan:
    if centring := plan.centring.value:
        scan = _centred(scan, centring)
    if reference := plan.reference.value:
        scan = _with_reference(scan, reference)
    if delays := plan.delays.value:
        scan = _without_delays(scan, np.array(delays))
    if (side := plan.solved_side.value) and scan.size:
        scan = replace(scan, size=side, crop=scan.crop or (scan.size, scan.size))
    return scan


def _centred(scan: MRIScan, centring: Centring) -> MRIScan:
    """By the shift theorem, rolling k-space changes only the phase of the image."""

    def moved(kspace: np.ndarray) -> np.ndarray:
        return centred_in(np.roll(kspace, centring.rolls, (1, 2)), centring.centre, centring.shape)

    return replace(scan, slices=scan.slices.mapped(moved), acquired_columns=None)


def _with_reference(scan: MRIScan, reference: Reference) -> MRIScan:
    """Puts calibration lines on the scan's grid, and among its lines (Griswold et al. 2002)."""
    stored = scan.reference
    assert stored

    def placed(index: int) -> np.ndarray:
        return centred_in(stored[index], reference.centre, scan[index].shape[1:])

    def joined(index: int) -> np.ndarray:
        own = scan[index]
        return np.where(own.any(0), own, placed(index))

    slices = LazySlices(len(scan), joined) if reference.joins_scan else scan.slices
    return replace(scan, slices=slices, reference=LazySlices(len(scan), placed))


def _without_delays(scan: MRIScan, errors: np.ndarray) -> MRIScan:
    """Shifts each spoke (Peters et al. 2003), and turns back its phase (Moussavi et al. 2014)."""
    stored = scan.trajectory
    assert stored

    def turned(index: int) -> np.ndarray:
        return (scan[index] * phase_factors(stored[index], errors)).astype(np.complex64)

    trajectory = stored.mapped(lambda points: shifted(points, errors))
    return replace(scan, slices=LazySlices(len(scan), turned), trajectory=trajectory)


def zero_filled_half(mask: Tensor, axis: int) -> Tensor:
    """Counts the missing half of an echo as measured zeros. Left free, it draws dark lines."""
    opposite = mask.flip(axis).roll(1 - mask.shape[axis] % 2, axis)
    return mask | opposite | opposite.roll(-1, axis) * ~mask.any(1 - axis, keepdim=True)


def with_spikes_filled(kspace: Tensor, spikes: Tensor) -> Tensor:
    """Calibration needs every central sample. Each spike gets the value that draws no stripes.

    That is the one which leaves the dark parts of the image darkest, by reweighted least squares.
    """
    kspace = kspace * ~spikes
    for _ in range(_FILLING_STEPS):
        images = centred_ifft(kspace)
        power = squared_magnitude(images).sum(0)
        weights = 1 / (power + 0.01 * power.median() + 1e-20)
        kspace = kspace - spikes * centred_fft(weights * images) / weights.mean()
    return kspace
