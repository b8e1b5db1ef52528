"""Training from Python, over the same Lightning module as the command."""

import logging
from collections.abc import Callable
from copy import deepcopy
from dataclasses import fields, is_dataclass
from numbers import Integral
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor

from lpn_pipeline.api.scans import read_scan
from lpn_pipeline.errors import InputError, require
from lpn_pipeline.formats.several import scans_in
from lpn_pipeline.networks.icnn import ICNN
from lpn_pipeline.networks.lpn import LPN
from lpn_pipeline.networks.storage import load_lpn
from lpn_pipeline.pipeline.images import GivenImages
from lpn_pipeline.pipeline.problems import as_problem
from lpn_pipeline.pipeline.reconstruction import measured_source
from lpn_pipeline.pipeline.source import Request
from lpn_pipeline.precision import full_precision
from lpn_pipeline.scans.scan import Scan
from lpn_pipeline.training.checkpoints import Checkpoint
from lpn_pipeline.training.recipe import DEFAULTS, Recipe

log = logging.getLogger(__name__)


@torch.inference_mode(False)
@torch.enable_grad()
def train(
    images: Any,
    network: LPN | str | Path,
    *,
    loss: str | Callable[[Tensor, Tensor], Tensor] | None = None,
    operator: Any = None,
    problem: str | dict[str, Any] | None = None,
    noise_std: float | None = None,
    modality: str | None = None,
    validation: Any = None,
    keep_best: bool = False,
    callback: Callable[[Any], None] | None = None,
    device: torch.device | str | None = None,
    **keys: Any,
) -> LPN:
    """Train a copy of a network, as `lpn-train` does, with no run folder.

    Args:
        images: An array or tensor, (count, height, width) or (count, 1, height, width), or a torch
            `Dataset`, with values in [0, 1]. With `loss="held_out"`, measured scans instead: what
            `read_scan` returned or a path, or a list of those.
        network: An `EnergyNetwork`, `ICNN`, `CNN` or `LPN` of your own, or anything that `load_lpn`
            takes. It is left as it is.
        loss: A name of the key `loss`, or a function from (result, truth) to a scalar. That scores
            a denoising pass if `noise_std` comes alone, and otherwise the reconstruction. By
            default "solver", but "mse" for an `ICNN` or a `CNN` with no problem or operator.
        operator: Train to reconstruct through this linear map, with `forward` and `adjoint`. It
            gets batches of whole images, unless `crop` is given.
        problem: Or through a named one, such as "ct_sparse_view", or {"name": ..., "angles": 30}.
            By default the paper's two problems of the modality.
        noise_std: Of the measurement with `operator` or `problem`, or else the noise to remove.
        modality: "ct" or "mri". By default the problem's, or else the network's.
        validation: More images, which are scored every `validate_every` steps.
        keep_best: Return the weights that scored best there, and not the last.
        callback: Called after each step with its `step`, `loss`, `learning_rate` and `val_psnr`.
        device: Where to train. By default a CUDA GPU if there is one, and otherwise the CPU.
        **keys: The command's training keys, with its defaults: `steps`, `batch_size`, `crop`,
            `learning_rate`, `seed`, `solver_loss={"noise_spread": 2}` and so on.

    Returns:
        The trained network with its automatic weight set, on the CPU and with no gradients. With
        "held_out" it is the best validated one, or with a warning the first, if that was no worse.
    """
    # Lightning takes seconds to import, which reconstruction should not pay.
    from lpn_pipeline.training.fit import fit
    from lpn_pipeline.training.session import GUIDE_DROPPED, Session, Task

    require(
        isinstance(network, LPN | str | Path),
        f"network is a {type(network).__name__}. Give a network such as ICNN(width=16), an "
        'instance of your subclass of LPN, or a name such as "ct".',
    )
    require(modality in (None, "ct", "mri"), f"modality={modality} is unknown. Use ct or mri.")
    require(operator is None or problem is None, "Give either an operator or a problem, not both.")
    lpn = deepcopy(network).float() if isinstance(network, LPN) else load_lpn(network)
    device = torch.device(device or ("cuda" if torch.cuda.is_available() else "cpu"))
    report = callback or (lambda row: None)
    if loss == "held_out":
        require(
            operator is None and problem is None and validation is None,
            "loss=held_out measures and validates with the scans' own samples. Leave operator, "
            "problem and validation out.",
        )
        recipe = _settings(Recipe, DEFAULTS["held_out"] | keys | {"noise_std": noise_std})
        return _finished(_on_scans(images, lpn, recipe, modality, device, report))
    require(validation is not None or not keep_best, "keep_best needs images as validation.")
    defaults = DEFAULTS["icnn" if isinstance(lpn, ICNN) else "energy" if lpn.guaranteed else "cnn"]

    measured = implied = None
    if operator is not None or problem is not None:
        given = dict(problem) if isinstance(problem, dict) else {"name": problem}
        given |= {} if noise_std is None else {"noise_std": noise_std}
        name = given.pop("name", None)
        measured, implied = as_problem(str(name) if operator is None else operator, given)
        noise_std = None
        defaults = defaults | {"loss": "solver" if lpn.guaranteed else "iteration"}
    criterion = loss if callable(loss) else None
    named = {} if loss is None else {"loss": "your.function" if criterion else loss}
    recipe = _settings(Recipe, defaults | keys | named | {"noise_std": noise_std})
    require(
        criterion or "." not in recipe.loss, f"loss={loss} is unknown. Give the function itself."
    )

    val = [] if validation is None else GivenImages(validation, "validation")
    task = Task(GivenImages(images), val, modality or implied or lpn.modality, measured, criterion)
    with TemporaryDirectory() as first_passes, torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(recipe.seed)
        session = Session(lpn, task, recipe, Checkpoint(), Path(first_passes), _refuse)
        session.check_problem(device)
        if session.drops_guide:
            log.info(GUIDE_DROPPED)
        fit(session.module, session.data, None, device, report)
        trained = (session.module.best_network() if keep_best else None) or lpn
        session.finish(trained, device)
    return _finished(trained)


@full_precision()
def _on_scans(
    given: Any,
    lpn: LPN,
    recipe: Recipe,
    modality: str | None,
    device: torch.device,
    report: Callable[[Any], None],
) -> LPN:
    from lpn_pipeline.training.fit import fit
    from lpn_pipeline.training.held_out.session import HeldOutSession
    from lpn_pipeline.training.held_out.slices import MeasuredSlices

    scans: list[Scan] = []
    for each in given if isinstance(given, list | tuple) else [given]:
        require(
            isinstance(each, Scan | str | Path),
            f"loss=held_out learns from measured scans, and was given a {type(each).__name__}. "
            "Give paths, or what read_scan returns, which also takes an array.",
        )
        paths = [] if isinstance(each, Scan) else scans_in(Path(each).expanduser())
        scans += [read_scan(path, modality=modality) for path in paths] or [each]
    sources = [measured_source(scan, Request(device=device)) for scan in scans]
    for scan, source in zip(scans, sources, strict=True):
        for finding in source.findings:
            log.warning("Warning: %s: %s", scan.path.name, finding)
    slices = MeasuredSlices(sources, recipe.validation_images)
    session = HeldOutSession(lpn, lpn, slices, recipe, Checkpoint(), _refuse)
    with torch.random.fork_rng(devices=[]):
        fit(session.module, session.data, None, device, report)
    prior, gain, message = session.outcome(session.module.best_network(), device)
    log.log(logging.INFO if gain else logging.WARNING, message)
    return prior


def _finished(trained: LPN) -> LPN:
    trained.zero_grad()
    return trained.cpu().eval().requires_grad_(False)


def _refuse(reason: str) -> NoReturn:
    raise InputError(f"{reason} Leave one of the arguments out.")


def _settings(schema: Any, keys: Any, prefix: str = "") -> Any:
    """The dataclass of these keys, with their names and types checked."""
    require(isinstance(keys, dict), f"{prefix[:-1]}={keys} is not valid. Give a dict of its keys.")
    kinds, values = {field.name: field.type for field in fields(schema)}, {}
    for key, value in keys.items():
        require(key in kinds, f"There is no key {prefix}{key}. Use {', '.join(kinds)}.")
        kind, value = kinds[key], value.item() if isinstance(value, np.generic) else value
        if is_dataclass(kind):
            value = _settings(kind, value, f"{key}.")
        elif kind in (int, float, bool):
            require(
                isinstance(value, (Integral, float) if kind is float else kind),
                f"{prefix}{key}={value!r} is not valid. Give a value of type {kind.__name__}.",
            )
        values[key] = value
    return schema(**values)
