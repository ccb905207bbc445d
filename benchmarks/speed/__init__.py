"""Our speed beside the peers', as ratios within one run. `make benchmark` installs them."""
