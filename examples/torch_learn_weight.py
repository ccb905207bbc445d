"""Learn the weight of total variation by differentiating through 40 steps. It needs PyTorch."""

import torch

from splitting import Problem, solve
from splitting.algorithms import PDPS
from splitting.functions import L21, SquaredL2
from splitting.imaging import shepp_logan
from splitting.operators import Gradient
from splitting.steprules import ConstantSteps

torch.manual_seed(0)
clean = torch.asarray(shepp_logan(32))
noisy = clean + 0.1 * torch.randn_like(clean)
log_weight = torch.tensor(-5.0, requires_grad=True)
optimiser = torch.optim.Adam([log_weight], lr=0.25)
# Fixed steps, since derived ones would depend on the weight outside the autograd graph.
algorithm = PDPS(ConstantSteps(tau=0.25, sigma=0.45))

for epoch in range(21):
    problem = Problem(SquaredL2(center=noisy), log_weight.exp() * L21(), Gradient(clean.shape))
    loss = (solve(problem, algorithm, tol=0, max_iter=40).x - clean).square().mean()
    if epoch % 5 == 0:
        print(f"weight {log_weight.exp().item():.4f}, mean squared error {loss.item():.5f}")
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
