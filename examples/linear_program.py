"""A linear program: run a battery for a day, to buy power when cheap and sell it when dear."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import linprog

from splitting import solve
from splitting.functions import Box, Linear

hours = np.arange(24)
price = 60 + 35 * np.exp(-((hours - 8) ** 2) / 5) + 70 * np.exp(-((hours - 19) ** 2) / 7)
price -= 30 * np.exp(-((hours - 13) ** 2) / 6) + 15 * np.exp(-((hours - 3) ** 2) / 6)
running_sum = np.tri(24)

# The flow is at most 3 kW either way, and the charge stays between 0 and 10 kWh.
result = solve(Linear(price) + Box(-3, 3) + Box(0, 10) @ running_sum)

print(f"profit {-result.objective / 1000:.3f} after {result.iterations} steps")
simplex = linprog(price, np.r_[running_sum, -running_sum], np.repeat([10, 0], 24), bounds=(-3, 3))
assert np.isclose(result.objective, simplex.fun, rtol=1e-4)

figure, (top, bottom) = plt.subplots(2, figsize=(7, 4), sharex=True, layout="constrained")
top.stairs(price, baseline=None)
top.set(ylabel="price per MWh")
bottom.bar(hours, result.x, width=0.9, align="edge", label="flow, kW")
bottom.plot(np.arange(25), np.r_[0, running_sum @ result.x], "C1", label="charge, kWh")
bottom.set(xlabel="hour")
figure.legend(loc="outside upper right", ncols=2)
figure.savefig("linear_program.png")
