"""CuPy and NVRTC."""
