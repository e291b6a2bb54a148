"""Find the data in a MATLAB or HDF5 file, among whatever else was saved with them."""
