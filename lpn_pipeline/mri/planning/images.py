"""Decisions on the images: their common scale, and whether they keep what no maps explain."""

from collections.abc import Iterable

from lpn_pipeline.mri.acquisition.frames import Film, planned_slice
from lpn_pipeline.mri.acquisition.misfit import measured_misfit
from lpn_pipeline.mri.operators.cartesian import centre_crop, root_sum_of_squares
from lpn_pipeline.mri.plan import NOTHING, Misfit, MRIPlan
from lpn_pipeline.mri.survey.slices import Survey
from lpn_pipeline.operators.scaling import bright_level
from lpn_pipeline.scans.plan import Decision


def volume_scale(survey: Survey, plan: MRIPlan) -> Decision[float | None]:
    """The bright level of the brightest surveyed slice. Frames have that of their own slice."""
    if len(survey.scan) == 1 or survey.whole.frames > 1:
        return NOTHING
    if given := survey.scan.keys.scale:
        return Decision(given, "user")

    def level(index: int) -> float:
        planned = planned_slice(survey.scan, plan, index)
        image = root_sum_of_squares(planned.coil_images(planned.samples))
        return planned.unit * bright_level(centre_crop(image, planned.crop))

    return Decision(max(map(level, survey.bright)), "inference")


def misfits(survey: Survey, films: Iterable[Film]) -> Decision[tuple[Misfit, ...]]:
    if survey.scan.keys.check is False:
        return Decision((), "user")
    found = tuple(filter(None, (measured_misfit(film.typical()) for film in films)))
    note = "what the coil maps do not explain: kept in the image (override with scan.check)"
    return Decision(found, "inference", note if found else "")
