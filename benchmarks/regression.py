"""Steps of `solve` on scikit-learn's raw data, with an intercept, and with 2000 added to it.

Run `python -m benchmarks.regression`. It counts steps, so the machine does not matter.
"""

import numpy as np
from sklearn import datasets

from benchmarks.common import heading, row
from splitting import solve
from splitting.functions import L1, LeastSquares, Logistic

DATA = {
    "diabetes": lambda: datasets.load_diabetes(return_X_y=True, scaled=False),
    "wine": lambda: datasets.load_wine(return_X_y=True),
    "breast cancer": lambda: datasets.load_breast_cancer(return_X_y=True),
    "iris": lambda: datasets.load_iris(return_X_y=True),
    "digits": lambda: datasets.load_digits(return_X_y=True),
}


def models(X, y, offset):
    A, y = np.c_[X + offset, np.ones(len(X))], y.astype(float)
    penalised = np.r_[np.ones(X.shape[1]), 0]
    weight = 0.01 * np.median(abs((X - X.mean(axis=0)).T @ y))
    return {
        "median": L1(center=y) @ A,
        "lasso": LeastSquares(A, y) + L1(weight=weight * penalised),
        "logistic": Logistic(np.where(y > y.mean(), 1, -1)) @ A + L1(weight=penalised),
    }


def main():
    heading("Steps to 10⁻⁶, as given / with 2000 added", "Data", "Median", "Lasso", "Logistic")
    for name, load in DATA.items():
        plain, shifted = (models(*load(), offset).values() for offset in (0, 2000))
        pairs = (
            [solve(f, max_iter=10_000) for f in pair] for pair in zip(plain, shifted, strict=True)
        )
        row(
            name, *(" / ".join(f"{r.iterations} ({r.certificate})" for r in pair) for pair in pairs)
        )


if __name__ == "__main__":
    main()
