"""State files: HDF5, peps-torch JSON and NumPy."""
