"""Reading and writing the files that users have. Nothing here uses JAX.

Every format is first read, by `text` or `formats`, into a `table.Table` of columns, and `tables`
turns that to one signal a column. `samples` then finds its `time` and its `signals`, and
`coefficients` the indices and the real and imaginary parts.
"""

from nhfs_jax.files import limits
from nhfs_jax.files.coefficients import CoefficientSet, read_coefficients
from nhfs_jax.files.errors import InputError
from nhfs_jax.files.samples import Recording, read_samples
from nhfs_jax.files.writing import csv_bytes, printable, write_atomically, write_together

__all__ = [
    "CoefficientSet",
    "InputError",
    "Recording",
    "csv_bytes",
    "limits",
    "printable",
    "read_coefficients",
    "read_samples",
    "write_atomically",
    "write_together",
]
