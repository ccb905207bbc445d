"""The weight of a penalty, from the data. This package imports public names alone."""

from splitting._weights.choice import WeightChoice, choose_weight

__all__ = ["WeightChoice", "choose_weight"]
