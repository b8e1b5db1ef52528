"""`lpn-verify`."""

from lpn_pipeline.apps.job import Job
from lpn_pipeline.apps.settings import CommandSettings
from lpn_pipeline.errors import require
from lpn_pipeline.files import write_json
from lpn_pipeline.networks.storage import load_as_stored
from lpn_pipeline.reporting.panels import save_figure
from lpn_pipeline.reporting.prior_figure import prior_figure
from lpn_pipeline.reporting.status import plain, record_run
from lpn_pipeline.verification.certificate import Certificate, certify
from lpn_pipeline.verification.inspection import look_inside

FORMAT_VERSION = 1


def run(job: Job, settings: CommandSettings) -> None:
    lpn = load_as_stored(str(settings.checkpoint))
    with record_run(job.folder, job.command, job.config, job.overrides):
        checks = certify(lpn, settings.seed)
        failed = [check.name for check in checks if check.status == "fail"]
        certificate = {
            "format_version": FORMAT_VERSION,
            "checkpoint": settings.checkpoint,
            "passed": not failed,
            "checks": [check._asdict() for check in checks],
        }
        write_json(job.folder / "certificate.json", plain(certificate))
        if not failed:  # φ exists only for a proximal operator
            figure = prior_figure(look_inside(lpn), f"Inside {plain(settings.checkpoint)}")
            for name in ("prior.png", "prior.pdf"):
                save_figure(figure, job.folder / name)
        print(f"{Certificate(checks)}\nResults: {job.folder}")
        require(
            not failed,
            f"checkpoint={settings.checkpoint} fails: {', '.join(failed)}. Convergence is not "
            "guaranteed for it. Mend the network, or train it again.",
        )
