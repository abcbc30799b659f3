"""The scheme as array code: the reference for the kernels."""
