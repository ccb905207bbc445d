"""Every figure of the manual's page on performance. Each section runs in a process of its own."""

import argparse
import importlib.metadata
import os
import platform
import shutil
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.timing import ROUNDS

SPEED = ["answer", "overheads", "matrices"]
SCRIPTS = [
    "inverse",
    "large",
    "volume",
    "foreign_operators",
    "memory",
    "mpi_step",
    "mpi_tomography",
    "paths",
    "programs",
    "untuned",
    "scanners",
    "cone_beam",
    "radial",
    "weights",
]
EXTRAS = [
    "steps",
    "limits",
    "models",
    "foreign",
    "precision",
    "placement",
    "sparse",
    "regression",
    "release",
]
PEERS = (
    "pyproximal sigpy odl scico scikit-learn astra-toolbox itk-rtk svmbir osqp scs highspy "
    "pylops-mpi finufft"
)


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()


def version(package):
    try:
        return f"{package} {importlib.metadata.version(package)}"
    except importlib.metadata.PackageNotFoundError:
        return f"no {package}"


def command(section, options):
    """What runs a section, or else the reason to leave it out."""
    python = [sys.executable, "-u", "-m"]
    shared = ["--quick"] * options.quick + [f"--rounds={options.rounds}"] * bool(options.rounds)
    script = [*python, f"benchmarks.{section}", *shared]
    match section:
        case "regression":
            return [*python, "benchmarks.regression"]
        case "programs":
            return [*script, options.programs] if options.programs else "it needs --programs"
        case "weights":
            return [*script, str(Path(options.image).parent)] if options.image else script
        case "placement" | "sparse":
            return script
        case "scanners":
            return [*script, "--only=projection"]
        case "release":
            return [*script, options.release] if options.release else "it needs --release"
        case "mpi_step" | "mpi_tomography":
            beside = str(Path(sys.executable).parent)
            launcher = shutil.which("mpiexec", path=beside) or shutil.which("mpiexec")
            return [launcher, "-n", "2", *script] if launcher else "it needs mpiexec"
    image = [f"--image={options.image}"] * bool(options.image)
    if section == "inverse":
        return script + image + [f"--scans={options.scans}"] * bool(options.scans)
    if size := {"large": "--size=1024", "volume": "--volume"}.get(section):
        return [*python, "benchmarks.inverse", *shared, *image, size]
    if section in SCRIPTS:
        return script
    return [*python, "benchmarks.speed", section, *shared, *image]


def succeeds(arguments, limit):
    is_of_memory = "benchmarks.mpi_tomography" in arguments
    settings = os.environ | ({"MALLOC_MMAP_THRESHOLD_": str(1 << 16)} if is_of_memory else {})
    with subprocess.Popen(arguments, cwd=Path(__file__).parents[1], env=settings) as process:
        try:
            return process.wait(limit) == 0
        except subprocess.TimeoutExpired:
            process.terminate()  # mpiexec passes this signal on to its ranks
            return False


def main():
    usual = SPEED + SCRIPTS
    names = f"by default {', '.join(usual)}; also {', '.join(EXTRAS)}"
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=names)
    path = {"type": os.path.abspath, "metavar": "PATH"}
    parser.add_argument("--image", **path, help="a photograph; `weights` takes its whole folder")
    parser.add_argument("--programs", **path, help="a folder of linear and quadratic programs")
    parser.add_argument("--scans", **path, help="a folder with cartesian_ksp.npy and tooth.h5")
    parser.add_argument("--release", **path, help="the source of another release, to compare")
    parser.add_argument("--rounds", type=int, help=f"by default {ROUNDS}, or 3 in slow sections")
    parser.add_argument("--quick", action="store_true", help="toy sizes, to see that it runs")
    parser.add_argument("--limit", type=float, help="the seconds after which a section is ended")
    options = parser.parse_args()
    if unknown := set(options.sections) - {*usual, *EXTRAS}:
        parser.error(f"no section is called {', '.join(sorted(unknown))}: {names}")
    sys.stdout.reconfigure(line_buffering=True)
    print(f"{processor()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(*map(version, ["numpy", "numba", *PEERS.split()]), sep=", ")
    print("A timing is the median of interleaved rounds, with the least and the most in brackets.")
    failed = []
    for section in options.sections or usual + ["release"] * bool(options.release):
        print(f"\n## {section}")
        arguments, start = command(section, options), time.perf_counter()
        if isinstance(arguments, str):
            print(f"\nLeft out: {arguments}.")
            continue
        if not succeeds(arguments, options.limit):
            failed.append(section)
        ending = "did not finish, after" if section in failed else "took"
        print(f"\n({section} {ending} {time.perf_counter() - start:.0f} s)")
    if failed:
        sys.exit(f"These sections did not finish: {', '.join(failed)}")


if __name__ == "__main__":
    main()
