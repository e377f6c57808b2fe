"""Everything that uses a private interface of Numba, PyTensor or nutpie."""
