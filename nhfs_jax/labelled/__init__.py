"""Fit xarray's and pandas's arrays along their time. Dask does the chunking."""
