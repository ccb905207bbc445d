"""`choose_weight`, against exact scores and against the true image."""

import ast
import importlib
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import splitting
from benchmarks.common import bell, photograph
from benchmarks.weights import MODELS, best_weight, psnr
from splitting import ConvergenceWarning, Problem, ProxFunction, choose_weight, solve
from splitting.functions import (
    L1,
    L21,
    Huber,
    KullbackLeibler,
    LeastSquares,
    NonNegative,
    SeparableSum,
    SquaredL2,
)
from splitting.imaging import deblurring, denoising, inpainting
from splitting.operators import Gradient, Identity, Stack

pytestmark = pytest.mark.filterwarnings("error::splitting.ConvergenceWarning")

normal = np.random.default_rng(0).standard_normal
CLEAN = np.kron([[1.0, 2.0], [3.0, 1.5]], np.ones((16, 16)))
NOISY, D = CLEAN + 0.3 * normal(CLEAN.shape), Gradient(CLEAN.shape)
COUNTS = np.random.default_rng(0).poisson(CLEAN).astype(float)


def chosen(model, **options):
    return choose_weight(model, tol=1e-3, **options)


@pytest.fixture(scope="module")
def plain():
    return chosen(lambda w: denoising(NOISY, w))


def test_the_package_imports_public_names_alone():
    for path in (Path(splitting.__file__).parent / "_weights").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("splitting") for alias in node.names)
            elif isinstance(node, ast.Attribute) and node.attr.startswith("_"):
                assert ast.unparse(node.value) == "self" or node.attr.endswith("__")
            elif isinstance(node, ast.ImportFrom) and node.module.startswith("splitting"):
                public = importlib.import_module(node.module)
                if not node.module.startswith("splitting._weights"):
                    assert "._" not in node.module
                    assert {alias.name for alias in node.names} <= set(public.__all__)


@pytest.mark.parametrize("field", [float, complex])
def test_the_scores_of_a_ridge_regression_are_those_of_its_hat_matrix(field, monkeypatch):
    # With 32 probes, chance moves a score by about 2 %.
    monkeypatch.setattr("splitting._weights.score._SIGNS", 10**6)
    monkeypatch.setattr("splitting._weights.score._MOST_PROBES", 32)
    rng = np.random.default_rng(1)

    def draw(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if field is complex else 0)

    A, weights = draw(300, 100), rng.uniform(0.5, 4, 300) * (rng.random(300) < 0.8)
    root, used = np.sqrt(weights), weights > 0
    b = A @ draw(100) + np.where(used, 8 * draw(300) / np.maximum(root, 0.1), 1e3)
    choice = chosen(lambda w: SquaredL2(b, weights) @ A + w * SquaredL2())
    B, c = (root[:, None] * A)[used], (root * b)[used]
    for w, score in choice.scores.items():
        hat = B @ np.linalg.solve(B.conj().T @ B + w * np.eye(100), B.conj().T)
        variance = np.mean(abs(hat @ c - c) ** 2) / (2 if field is complex else 1)
        assert score == pytest.approx(variance / (1 - hat.trace().real / len(c)) ** 2, rel=0.08)


@pytest.mark.parametrize("kind", MODELS)
def test_the_picture_is_nearly_the_best(kind):
    truth = photograph((32, 32))
    model = MODELS[kind](truth, 1, np.random.default_rng(0))
    choice = chosen(model)
    assert choice.result.converged
    assert psnr(choice.result.x, truth) > best_weight(model, truth, choice.weight)[1] - 0.5


class MySquares(ProxFunction):
    smoothness = strong_convexity = 1.0

    def __call__(self, x):
        return float(np.sum((x - NOISY) ** 2)) / 2

    def prox(self, x, step):
        return (x + step * NOISY) / (1 + step)

    def gradient(self, x):
        return x - NOISY

    def quadratic_form(self):
        return 1.0


I, HALF = Identity(CLEAN.shape), np.arange(32) < 16 + 0 * CLEAN
STATEMENTS = {
    "a sum": lambda w: LeastSquares(I, NOISY) + w * L21() @ D,
    "in E": lambda w: Problem(NonNegative(), w * L21(), D, E=SquaredL2(NOISY)),
    "in F": lambda w: Problem(
        NonNegative(), SeparableSum([w * L21(), SquaredL2(NOISY)]), Stack([D, I])
    ),
    "joined": lambda w: SquaredL2(NOISY) + NonNegative() + w * L21() @ D,
    "shifted": lambda w: 4 * SquaredL2(weight=0.25).shifted(NOISY) + w * L21() @ D + 1e6,
    "two terms": lambda w: SquaredL2(NOISY, HALF) + SquaredL2(NOISY, ~HALF) + w * L21() @ D,
    "weight in K": lambda w: Problem(SquaredL2(NOISY), L21(), w * D),
    "a user's": lambda w: Problem(MySquares(), w * L21(), D),
    "float32": lambda w: denoising(NOISY.astype(np.float32), w),
    "offset": lambda w: denoising(NOISY + 1e6, w),
}


@pytest.mark.parametrize("name", STATEMENTS)
def test_the_data_term_is_found_wherever_it_stands(name, plain):
    assert chosen(STATEMENTS[name]).weight == pytest.approx(plain.weight, rel=0.15)


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_units_do_not_matter(unit, plain):
    scaled = chosen(lambda w: denoising(unit * NOISY, w))
    assert_allclose(np.divide([*scaled.scores], unit), [*plain.scores])
    assert scaled.weight / unit == pytest.approx(plain.weight, rel=0.02)


def test_counts_may_be_scaled_and_have_a_background():
    def model(unit, factor):
        fit = factor * KullbackLeibler(unit * COUNTS, background=unit / 2)
        return lambda w: fit + w * L21() @ D

    choice = chosen(model(1.0, 1.0))
    assert np.std(choice.result.x - CLEAN) < np.std(COUNTS - CLEAN) / 4
    for unit, factor in (1e-9, 1.0), (1e9, 5.0):
        assert chosen(model(unit, factor)).weight == pytest.approx(factor * choice.weight, rel=0.05)


@pytest.mark.parametrize("photons", [0.3, 1, 4])
def test_counts_of_a_few_photons(photons):
    counts = np.random.default_rng(0).poisson(photons * CLEAN)

    def model(weight):
        return KullbackLeibler(counts) + weight * L21() @ D

    choice = chosen(model)
    best = best_weight(model, photons * CLEAN, choice.weight)[1]
    assert psnr(choice.result.x, photons * CLEAN) > best - 2  # so few photons leave much to chance


def test_a_product_space_with_gaps():
    known = np.random.default_rng(0).random(CLEAN.shape) < 0.7
    choice = chosen(lambda w: inpainting(np.where(known, NOISY, np.nan), known, w, model="tgv"))
    assert np.std(choice.result.x[0] - CLEAN) < 0.2


def test_a_lasso_finds_its_support():
    A, truth = normal((80, 120)), np.repeat([3.0, 0.0], [5, 115])
    b = A @ truth + 0.5 * normal(80)
    assert np.abs(chosen(lambda w: LeastSquares(A, b) + w * L1()).result.x - truth).max() < 0.5


def test_tensors_stay_tensors(plain):
    torch = pytest.importorskip("torch")
    choice = chosen(lambda w: denoising(torch.asarray(NOISY), w))
    assert isinstance(choice.result.x, torch.Tensor)
    assert choice.weight == pytest.approx(plain.weight, rel=0.02)


def test_it_is_seeded_and_watching_changes_nothing(plain, capsys):
    assert chosen(lambda w: denoising(NOISY, w), progress=True).scores == plain.scores
    assert f"{len(plain.scores)} weights" in capsys.readouterr().err
    assert chosen(lambda w: denoising(NOISY, w), seed=1).scores != plain.scores


def test_the_answer(plain):
    assert plain.has_minimum
    assert_allclose(plain.result.x, solve(denoising(NOISY, plain.weight)).x, atol=0.05)
    curve, mark = plain.plot().lines
    plt.close("all")
    assert dict(curve.get_xydata().tolist()) == plain.scores
    assert mark.get_xdata()[0] == plain.weight


@pytest.mark.parametrize(
    ("model", "way"),
    [
        (lambda w: denoising(CLEAN, w), "down to"),
        (lambda w: denoising(np.ones(50), w), "fitted exactly"),
        (
            lambda w: LeastSquares(np.vander(CLEAN[0] + np.arange(32), 2), np.ones(32)) + w * L1(),
            "down to",
        ),
        (lambda w: denoising(5 + (-1.0) ** np.arange(100), w), "up to"),
    ],
    ids=["no noise", "constant", "exact fit", "nothing but noise"],
)
def test_a_score_without_a_minimum_is_reported(model, way):
    with pytest.warns(ConvergenceWarning, match=f"no minimum.* {way}"):
        assert not chosen(model).has_minimum


@pytest.mark.parametrize(
    ("model", "error", "words"),
    [
        (lambda w: denoising(NOISY, w, model="tv-l1"), ValueError, "but is L1"),
        (lambda w: Huber(1.0).shifted(NOISY) + w * L21() @ D, ValueError, "but is Huber"),
        (lambda w: w * SquaredL2(NOISY) + L21() @ D, ValueError, "stay the same: L21"),
        (lambda w: denoising(NOISY + normal(NOISY.shape), w), ValueError, "the same for every"),
        (lambda w: denoising(0 * NOISY, w), ValueError, "not all zero"),
        (lambda w: deblurring(NOISY, bell(), 0.1), ValueError, "changes with the weight"),
        (lambda w: solve(denoising(NOISY, w), tol=0.1), TypeError, "a Problem or a sum"),
        (denoising(NOISY, 0.1), TypeError, "a function of the weight"),
        (SquaredL2(NOISY), TypeError, "a function of the weight"),
    ],
)
def test_other_models_are_refused_by_name(model, error, words):
    with pytest.raises(error, match=words):
        choose_weight(model)
