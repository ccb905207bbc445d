import subprocess
import sys

import numpy as np
import pytest
from hypothesis import find, given, settings
from hypothesis import strategies as st

from splitting._core.blocks import Blocks
from splitting.functions import L1
from splitting.operators import Identity
from splitting.testing import check_function, check_operator, constants, shapes, vectors


@given(st.data(), shapes(), st.sampled_from([np.float32, np.complex128]))
def test_vectors_have_the_shape_and_dtype_asked_for(data, shape, dtype):
    x = data.draw(vectors(shape, dtype))
    assert (x.shape, x.dtype) == (shape, dtype)
    assert np.isfinite(x).all()


@given(vectors(((2,), ((3, 1), (1,))), scale=1e-6))
def test_vectors_of_a_product_space_are_blocks(x):
    assert isinstance(x[1], Blocks)
    assert x.shape == ((2,), ((3, 1), (1,)))
    assert np.abs(x[0]).max() < 1e-5


def test_vectors_shrink_to_one_entry():
    assert np.count_nonzero(find(vectors((9, 9)), np.any)) == 1


def test_constants_reach_each_kind_of_problem():
    patient = settings(max_examples=500)
    assert find(constants(), lambda c: c.gamma > 0 and c.rho > 0 and c.L > 0, settings=patient)
    assert find(constants(), lambda c: c.norm == 0, settings=patient)


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match="dtype"):
        vectors(3, int)
    with pytest.raises(ValueError, match="dtypes"):
        check_operator(Identity(2), dtypes=[])
    with pytest.raises(ValueError, match="examples"):
        check_function(L1(), examples=0)


def test_without_hypothesis_the_import_names_the_extra():
    code = "import sys; sys.modules['hypothesis'] = None; import splitting.testing"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "ImportError" in run.stderr
    assert "splitting[testing]" in run.stderr
