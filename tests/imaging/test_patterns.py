"""The phantom and the spiral mask."""

import numpy as np
import pytest

from splitting.imaging import shepp_logan, spiral_mask


def test_the_phantom_is_upright_and_fills_any_rectangle():
    image = shepp_logan((200, 300))
    assert (image.shape, image.min(), image.max()) == ((200, 300), 0, 1)
    skull, brain, upper_ellipse, left_ventricle = image[[10, 140, 65, 67], [150, 150, 150, 102]]
    assert (skull, brain, upper_ellipse, left_ventricle) == (1, 0.2, 0.3, 0)
    assert image.mean() == pytest.approx(0.1238, rel=0.01)  # the ellipses' weighted areas, over 4


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (64, 64), (33, 80)])
@pytest.mark.parametrize("fraction", [1e-9, 0.2, 1])
def test_the_spiral_has_its_fraction_and_the_mean(shape, fraction):
    mask = spiral_mask(shape, fraction)
    assert (mask.shape, mask.dtype, mask[0, 0]) == (shape, bool, True)
    assert abs(mask.sum() - fraction * mask.size) <= 1


def test_the_spiral_is_densest_at_low_frequencies():
    mask = np.fft.fftshift(spiral_mask(128, 0.2))
    assert mask[56:72, 56:72].mean() > 2 * mask[:32].mean() > 0.2


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: shepp_logan((4, 4, 4)), "shape must have two axes"),
        (lambda: spiral_mask(8, 0), "fraction must be finite and positive"),
        (lambda: spiral_mask(8, 20), "fraction must be at most 1"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()
