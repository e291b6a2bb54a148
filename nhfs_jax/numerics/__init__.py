"""Array kernels with the batch on the last axis. Nothing here knows of signals."""
