"""Random quadratic problems, on which a step of PP-I is one dense linear solve."""

from dataclasses import dataclass

import numpy as np

from splitting import Problem
from splitting.functions import Quadratic
from splitting.steprules import Constants


@dataclass
class Saddle:
    """G = ½⟨x, Ax⟩ + ⟨a, x⟩, E = ½⟨x, Px⟩ and F* = ½⟨y, Cy⟩ + ⟨c, y⟩."""

    A: np.ndarray
    a: np.ndarray
    C: np.ndarray
    c: np.ndarray
    K: np.ndarray
    P: np.ndarray

    @classmethod
    def random(cls, seed, *, smooth=False, n=4, m=3):
        rng = np.random.default_rng(seed)

        def positive(size, least):
            root = rng.standard_normal((size, size))
            return root @ root.T / size + least * np.eye(size)

        normal = rng.standard_normal
        P = positive(n, 0) * smooth
        return cls(positive(n, 0.5), normal(n), positive(m, 0.5), normal(m), normal((m, n)), P)

    @property
    def problem(self):
        E = Quadratic(self.P) if self.P.any() else None
        return Problem(Quadratic(self.A, self.a), Quadratic(self.C, self.c).conjugate, self.K, E)

    @property
    def constants(self):
        problem = self.problem
        return Constants(
            gamma=problem.G.strong_convexity,
            rho=problem.F.conjugate.strong_convexity,
            L=problem.E.smoothness if problem.E else 0.0,
            norm=problem.K.norm_bound(),
        )

    @property
    def solution(self):
        system = np.block([[self.A + self.P, self.K.T], [-self.K, self.C]])
        return np.split(np.linalg.solve(system, -np.r_[self.a, self.c]), [len(self.a)])

    def blocks(self, step):
        """W, B, Λ, M and Γ of IC-PDPS."""
        tau, sigma, lam, mu, omega, _, _, gamma, rho, _ = step
        K, (m, n) = self.K, self.K.shape

        def matrix(xx, xy, yx, yy):
            return np.block([[xx * np.eye(n), xy * K.T], [yx * K, yy * np.eye(m)]])

        return {
            "W": matrix(tau, 0, 0, sigma),
            "B": matrix(0, tau, -sigma, 0),
            "Lambda": matrix(lam, 0, 0, mu),
            "M": matrix(1, -tau / mu, -sigma * omega / lam, 1),
            "Gamma": matrix(gamma * tau, tau, -sigma, rho * sigma),
        }


def dense_step(u, z, H, h, P, *, W, B, Lambda, M, Gamma):
    """u⁺ and z⁺, where ∂Ĝ(u) = Hu + h and ∇E(u) = Pu."""
    inverse = np.linalg.inv(Lambda)
    corrector, bar = Gamma @ (inverse - np.eye(len(u))), u + Lambda @ (z - u)
    right = M @ bar + corrector @ u - W @ (h + P @ bar)
    new = np.linalg.solve(W @ H + B + M + corrector, right)
    return new, u + inverse @ (new - u)
