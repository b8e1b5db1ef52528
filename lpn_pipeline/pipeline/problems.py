"""The paper's four problems."""

from lpn_pipeline.ct.simulation import CTProblem
from lpn_pipeline.mri.simulation import MRIProblem

Problem = CTProblem | MRIProblem

PAPER_PROBLEMS: dict[str, dict[str, Problem]] = {
    "ct": {"ct_low_dose": CTProblem(180, 1.0), "ct_sparse_view": CTProblem(60, 0.1)},
    "mri": {"mri_r2": MRIProblem(2, 0.1), "mri_r4": MRIProblem(4, 0.05)},
}
