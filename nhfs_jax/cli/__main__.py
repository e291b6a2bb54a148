"""`python -m nhfs_jax.cli` is `nhfs-jax`."""

import sys

from nhfs_jax.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
