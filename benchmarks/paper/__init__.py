"""The experiments of Valkonen (2020): `python -m benchmarks.paper FOLDER`, or `--quick`."""
