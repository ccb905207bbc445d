import argparse
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from benchmarks.common import luma, noise
from benchmarks.paper import experiments, report
from benchmarks.paper.curves import curves, reference
from splitting.imaging import shepp_logan, spiral_mask


@dataclass
class Study:
    clean: np.ndarray
    images: list
    output: Path
    share: float  # of the full run's iterations
    phantom_size: int
    pictures: dict = field(default_factory=dict)

    def steps(self, full):
        return max(20, int(full * self.share))

    def with_target(self, name, experiment, steps):
        x = reference(name, experiment.problem, self.output, self.steps(steps))
        return replace(experiment, target=x)

    def denoising(self):
        noisy = self.clean + noise(self.clean.shape, 0.2)
        rows, columns = (length // 4 for length in noisy.shape)
        small = noisy[: 4 * rows, : 4 * columns].reshape(rows, 4, columns, 4).mean(axis=(1, 3))
        self.pictures |= {"Original": self.clean, "Noisy": noisy}
        results = {}
        for title, image, beta in [
            ("Denoising, β = 0.2", noisy, 0.2),
            ("Denoising, β = 1", noisy, 1.0),
            ("Quarter size, β = 0.2/4", small, 0.05),
            ("Quarter size, β = 1/4", small, 0.25),
        ]:
            experiment = experiments.denoising(image, beta, self.steps(10_000))
            experiment = self.with_target(title, experiment, 60_000)
            results[title] = curves(experiment)
            report.table(title, results[title], report.DENOISING)
            if beta == 0.2:
                self.pictures["Denoised, β = 0.2"] = experiment.target
            if beta == 1:
                methods = {f"ε = {e}": experiments.accelerated(e) for e in (0, 0.5, 0.7)}
                by_epsilon = curves(replace(experiment, methods=methods, steps=self.steps(4000)))
        report.plot_curves(results, self.output / "denoising.png")
        title = "IC-PDPS, γ = 0.5, β = 1"
        report.table(title, by_epsilon, report.DENOISING)
        report.plot_curves({title: by_epsilon}, self.output / "epsilon.png")

    def fourier(self):
        title, mask = "Sparse Fourier inversion", spiral_mask(self.clean.shape, 0.2)
        experiment = self.with_target(
            title, experiments.fourier(self.clean, self.steps(1000)), 4000
        )
        results = curves(experiment)
        report.table(title, results, report.FOURIER)
        report.plot_curves({title: results}, self.output / "fourier.png")
        readings = experiments.fourier_readings(self.clean, self.steps(400))
        results = {name: curves(e, timed=False, until=-50) for name, e in readings.items()}
        report.readings(title, results, -35, -50)
        G = experiment.problem.G
        self.pictures |= {"Mask": np.fft.fftshift(mask), "Zero filling": G.A.H @ G.b}
        self.pictures["Fourier inversion"] = experiment.target

    def pet(self):
        size, steps = self.phantom_size, self.steps(10_000)
        experiment = self.with_target("PET", experiments.pet(size, 1.0, steps), 50_000)
        results = curves(experiment)
        report.table("PET", results, report.PET)
        report.plot_curves({"PET, β = 1": results}, self.output / "pet.png")
        readings = {f"β = {beta}": experiments.pet(size, beta, steps) for beta in (0.1, 5, 10)}
        report.readings("PET", {n: curves(e, timed=False) for n, e in readings.items()}, -40)
        self.pictures |= {"Phantom": shepp_logan(size), "PET, β = 1": experiment.target}

    def bands(self):
        results = {"Denoising, β = 1": [], "Sparse Fourier inversion": []}
        for clean in self.images:
            pair = (
                experiments.denoising(clean + noise(clean.shape, 0.2), 1.0, self.steps(400)),
                experiments.fourier(clean, self.steps(100)),
            )
            for found, experiment in zip(results.values(), pair, strict=True):
                shown = {n: m for n, m in experiment.methods.items() if "Relaxed" not in n}
                found.append(curves(replace(experiment, methods=shown), timed=False))
        report.plot_bands(results, self.output / "bands.png")


def main(arguments=None):
    parts = ["denoising", "fourier", "pet", "bands"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper")
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "folder", nargs="?", type=Path, help="PNG files; kodim23, or else the first, leads"
    )
    source.add_argument("--quick", action="store_true", help="a few steps on a small phantom")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--output", type=Path, default=Path("benchmarks/results"))
    options = parser.parse_args(arguments)
    if options.quick:
        phantom = shepp_logan(32)
        study = Study(phantom, [phantom, phantom[::-1] / 2], options.output, 0.005, 24)
    else:
        paths = sorted(options.folder.glob("*.png"), key=lambda p: (p.stem != "kodim23", p))
        if not paths:
            parser.error(f"{options.folder} holds no PNG file")
        images = [luma(path) for path in paths]
        study = Study(images[0], images, options.output, 1.0, 256)
    options.output.mkdir(parents=True, exist_ok=True)
    for part in options.only:
        getattr(study, part)()
    if study.pictures:
        report.plot_pictures(study.pictures, options.output / "reconstructions.jpg")


if __name__ == "__main__":
    main()
