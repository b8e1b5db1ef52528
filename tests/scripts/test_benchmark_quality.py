import json
import re

import numpy as np
import pytest

from lpn_pipeline.mri.coil_maps import simulated_maps
from lpn_pipeline.pipeline.paper import paper_method
from lpn_pipeline.solvers.solve import Method
from scripts.benchmarks import measured, robustness
from scripts.benchmarks import quality as benchmark_quality
from scripts.benchmarks.data import Benchmark
from scripts.cases import modality_of
from scripts.command import run_script
from tests.formats.layouts import phantom
from tests.mri.scans import fft, noise


@pytest.fixture
def folder(tmp_path):
    arrays = {
        "ct_images": phantom(2, (24, 24)),
        "mri_images": phantom(2, (24, 20)),
        "mri_coil_maps": simulated_maps((24, 20), coils=3).numpy(),
        "mri_mask_r2": np.arange(20) % 2 == 0,
        "mri_mask_r4": np.arange(20) % 4 == 2,
    }
    (tmp_path / "benchmark").mkdir()
    for name, values in arrays.items():
        np.save(tmp_path / "benchmark" / name, values)
    return tmp_path / "benchmark"


def test_the_table_holds_the_scores_of_the_command(folder, run, capsys, no_figures):
    benchmark_quality.main([str(folder.parent)])
    lines = [re.split(r" *\| *", line)[1:-1] for line in capsys.readouterr().out.splitlines()]
    problems, _, *rows = [line for line in lines if line][:9]
    table = {row[0]: dict(zip(problems, row, strict=True)) for row in rows}

    files = f"problem.coil_maps={folder}/mri_coil_maps.npy problem.mask={folder}/mri_mask_r4.npy"
    for row, problem, keys in (
        ("default", "mri_r4", f"dataset.root={folder}/mri_images.npy {files}"),
        ("TV", "ct_sparse_view", f"dataset.root={folder}/ct_images.npy algorithm=tv"),
        (
            "scaled, as in the paper",
            "mri_r4",
            f"dataset.root={folder}/mri_images.npy {files} experiment=paper algorithm=scaled",
        ),
    ):
        outcome = run(f"reconstruct dataset=folder slices=all problem={problem} {keys}")
        metrics = json.loads((outcome.folder / "metrics.json").read_text())
        assert table[row][problem] == f"{metrics['psnr']:.2f} / {metrics['ssim']:.3f}"
        assert table["start"][problem].startswith(f"{metrics['start_psnr']:.2f}")


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        ("ct_images", None, "lacks"),
        ("ct_images", np.zeros((24, 24)), "slices, height, width"),
        ("ct_images", np.full((2, 24, 24), 1000), "outside"),
        ("mri_images", np.full((2, 24, 20), np.nan), "NaN"),
        ("mri_coil_maps", np.ones((3, 20, 24)), "does not fit"),
        ("mri_mask_r4", np.zeros(20), "no mask"),
        ("mri_mask_r2", np.ones(24), "no mask"),
    ],
)
def test_a_bad_file_is_named_before_any_work(folder, capsys, name, values, cause):
    (folder / f"{name}.npy").unlink()
    if values is not None:
        np.save(folder / name, values)
    with pytest.raises(SystemExit, match=f"^Error: .*{cause}") as stop:
        run_script(lambda: benchmark_quality.main([str(folder)]))
    assert f"{name}.npy" in stop.value.code
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(("problem", "published"), [("ct_sparse_view", 27.94), ("mri_r4", 21.04)])
def test_the_real_benchmark_starts_where_its_peers_did(shared_data, problem, published):
    acquisitions = Benchmark(shared_data).acquisitions(problem)
    scores = [benchmark_quality.score(each, "", None).psnr for each in acquisitions]
    assert np.mean(scores) == pytest.approx(published, abs=0.1)


@pytest.mark.parametrize(
    ("problem", "floor"),
    [("ct_low_dose", 35.05), ("ct_sparse_view", 37.95), ("mri_r2", 41.15), ("mri_r4", 35.28)],
)
def test_the_bundled_priors_keep_their_quality(shared_data, problem, floor):
    acquisitions, modality = Benchmark(shared_data).acquisitions(problem), modality_of(problem)
    scores = [benchmark_quality.score(each, modality, Method("auto")).psnr for each in acquisitions]
    assert np.mean(scores) > floor


@pytest.mark.parametrize(("problem", "floor"), [("ct_low_dose", 32.0), ("mri_r4", 33.0)])
def test_the_bundled_denoisers_work_at_the_papers_settings(shared_data, problem, floor):
    acquisitions, modality = Benchmark(shared_data).acquisitions(problem), modality_of(problem)
    method = paper_method("pgd", modality)
    assert (
        np.mean([benchmark_quality.score(each, modality, method).psnr for each in acquisitions])
        > floor
    )


def test_the_best_strength_is_found_on_either_side_of_the_automatic_one(folder, monkeypatch):
    for peak in 0.5, 1, 4:

        def parabola(benchmark, problem, method, factor, peak=peak):
            return 30 - np.log2(method.strength / peak) ** 2

        monkeypatch.setattr(robustness, "mean_psnr", parabola)
        found = robustness.automatic_and_best(Benchmark(folder), "mri_r2", 4)
        assert found == pytest.approx((30 - np.log2(peak) ** 2, 30))


@pytest.mark.parametrize("problem", ["ct_low_dose", "mri_r2"])
def test_other_noise_levels_scale_the_same_noise(folder, problem):
    usual, loud = (next(Benchmark(folder).acquisitions(problem, factor)) for factor in (1, 4))
    exact = usual.operator.forward(usual.truth[None, None])
    np.testing.assert_allclose(loud.measurement - exact, 4 * (usual.measurement - exact), atol=1e-3)


def test_measured_scans_are_scored_against_all_of_their_data(tmp_path, capsys):
    with pytest.raises(SystemExit, match="holds none of"):
        run_script(lambda: measured.main([str(tmp_path)]))
    kspace = fft(phantom(1, (48, 48)) * simulated_maps((48, 48), coils=4).numpy())
    (tmp_path / "kspace").mkdir()
    np.save(tmp_path / "kspace/brain_4coil.npy", (kspace + noise(kspace.shape, 0.01)).astype("c8"))
    measured.main([str(tmp_path)])
    rows = [line.split("|")[2:-1] for line in capsys.readouterr().out.splitlines() if "R =" in line]
    predictions, psnrs = np.array([[cell.split("/") for cell in row] for row in rows], float).T
    assert psnrs.shape == (3, 2) and psnrs.min() > 28
    assert predictions.min() > 1  # zero filling would score 0


@pytest.mark.parametrize(("problem", "floor"), [("mri_r2", 36.5), ("mri_r4", 28.4)])
def test_the_bundled_icnn_works_at_the_papers_settings(shared_data, problem, floor):
    acquisitions, method = (
        Benchmark(shared_data).acquisitions(problem),
        paper_method("averaged", "mri"),
    )
    scores = [
        benchmark_quality.score(each, "mri", method, "mri_icnn").psnr for each in acquisitions
    ]
    assert np.mean(scores) > floor
