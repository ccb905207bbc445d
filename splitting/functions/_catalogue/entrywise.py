"""The helpers that other packages still import from here."""

from splitting.functions._catalogue._base import per_block as per_block
from splitting.functions._catalogue._base import real_kernel as real_kernel
from splitting.functions._catalogue._entries import *  # noqa: F403
from splitting.functions._catalogue._groups import *  # noqa: F403
from splitting.functions._catalogue._printing import brief as brief
from splitting.functions._catalogue._printing import describe as describe
