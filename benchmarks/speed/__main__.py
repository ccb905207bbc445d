"""One section on speed. `python -m benchmarks` runs them all."""

import pkgutil
from pathlib import Path

from benchmarks.common import luma, noise, photograph, standard_parser
from benchmarks.timing import keep_freed_memory

SECTIONS = {
    "answer": "answer:main",
    "steps": "steps:local",
    "limits": "limits:main",
    "overheads": "overheads:main",
    "models": "models:main",
    "matrices": "matrices:main",
    "foreign": "steps:foreign",
    "precision": "steps:precision_and_size",
}


def main():
    keep_freed_memory()
    parser = standard_parser(__doc__)
    parser.add_argument("section", choices=SECTIONS)
    parser.add_argument("--image", type=Path, help="by default, Matplotlib's photograph")
    parser.add_argument("--size", type=int, default=256, help="a picture's side in `models`")
    parser.add_argument("--charts", type=Path, default=Path("benchmarks/results"))
    options = parser.parse_args()
    clean = luma(options.image) if options.image else photograph((512, 768))
    if options.quick:
        clean, options.size = clean[::16, ::16], 24
    noisy = clean + noise(clean.shape, 0.2)
    name = options.image.name if options.image else "Matplotlib's photograph"
    height, width = clean.shape
    if options.section not in ("models", "matrices"):
        print(f"\n{name}, {width}×{height}, noise 0.2, float64; {options.rounds} rounds.")
    pkgutil.resolve_name(f"benchmarks.speed.{SECTIONS[options.section]}")(noisy, options)


if __name__ == "__main__":
    main()
