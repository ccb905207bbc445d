"""Functions of PyProximal as ours, and ours as theirs."""
