"""The fused kernels: whole loops for one signal to a thread. They only propose."""

from ..domains.domain import Domain

MOST_TERMS = 8  # the triangle of more would leave the registers
_MOST_VALUES = 512  # a thread is too slow for a longer signal, unless there are very many


def serve(domain: Domain, channels: int, max_terms: int) -> bool:
    """Whether they do. All else takes the plain program."""
    small = max_terms <= MOST_TERMS and domain.capacity <= _MOST_VALUES
    return domain.has_row_table and channels == 1 and small
