import argparse
from pathlib import Path

import matplotlib.pyplot as plt

from benchmarks.common import luma, noise, photograph
from benchmarks.speed import answer, overheads, steps

SECTIONS = {
    "local": steps.local,
    "size": steps.precision_and_size,
    "memory": overheads.memory,
    "checks": overheads.checks,
    "start-up": overheads.start_up,
    "foreign": steps.foreign,
    "answer": answer.main,
    "transforms": steps.transforms,
}


def draw(times, ratios, path):
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.2), layout="constrained")
    times = dict(sorted(times.items(), key=lambda item: item[1]))
    colours = ["C0" if name == "splitting" else "0.6" for name in times]
    left.bar_label(left.barh(list(times), list(times.values()), color=colours), fmt=" %.2g")
    left.set(title="TV denoising to an error of 10⁻⁴", xlabel="seconds")
    right.bar_label(right.barh(list(ratios), list(ratios.values())), fmt=" %.0f×")
    right.set(title="A step of IC-PDPS", xlabel="speed over PyProximal's PrimalDual")
    for axes in (left, right):
        axes.invert_yaxis()
        axes.margins(x=0.12)
        axes.spines[["top", "right"]].set_visible(False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--image", type=Path, help="by default, Matplotlib's photograph")
    parser.add_argument("--chart", type=Path, default=Path("benchmarks/results/speed.png"))
    options = parser.parse_args()
    clean = luma(options.image) if options.image else photograph((512, 768))
    noisy = clean + noise(clean.shape, 0.2)
    results = {name: SECTIONS[name](noisy) for name in options.only}
    if {"answer", "local"} <= results.keys():
        draw(results["answer"], results["local"], options.chart)


if __name__ == "__main__":
    main()
