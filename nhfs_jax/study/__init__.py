"""Monte Carlo noise studies.

A batch of trials is drawn (`noise`), solved, and compared with the truth (`scoring`) on the devices
of each process (`batches`). The host merges what the batches found (`tally`) into a `result.Study`.
Sweeps share the `loop`, the `devices` and the `checkpoint`.
"""
