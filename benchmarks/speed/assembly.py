"""Whether the compiled loops are vectorised: packed and scalar arithmetic in their assembly.

Run `python -m benchmarks.speed.assembly`. It compiles afresh, as cached code has no listing.
"""

import os
import re
import tempfile


def computes(code):
    """Whether a loop is more than a copy."""
    return code.sums or code.minima or any(value.operation != "load" for _, value in code.stores)


def main():
    from benchmarks.common import heading, noise, row
    from splitting import imaging, solve
    from splitting.algorithms import ICPDPS
    from splitting.engine._compiled.machine_code import Compiler

    compile_loop, loops = Compiler.loop, {}
    Compiler.loop = lambda self, code: loops.setdefault(code, compile_loop(self, code))
    heading("Compiled loops", "Problem", "Loops", "Vectorised", "Most divisions and roots")
    for model, shape in [
        ("tv", (256, 256)),
        ("tv-l1", (256, 256)),
        ("tgv", (256, 256)),
        ("huber", (256, 256)),
        ("tv", (64, 64, 64)),
        ("tv", (256, 256, 3)),
    ]:
        for dtype in ("float64", "float32"):
            loops.clear()
            channels = -1 if shape[-1] == 3 else None
            image = noise(shape, 1).astype(dtype)
            problem = imaging.denoising(image, 0.2, model=model, channel_axis=channels)
            for algorithm in (None, ICPDPS()):
                solve(problem, algorithm, tol=0, max_iter=40)
            listings = [
                loop._library.get_asm_str() for code, loop in loops.items() if computes(code)
            ]
            packed = [re.findall(r"\t(v\w+p[sd])\t.*%[yz]mm", text) for text in listings]
            slow = max(sum("div" in name or "sqrt" in name for name in names) for names in packed)
            arithmetic = [
                any(re.search("add|sub|mul|div|min", n) for n in names) for names in packed
            ]
            row(f"{model}, {shape}, {dtype}", len(listings), sum(arithmetic), slow)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        main()
