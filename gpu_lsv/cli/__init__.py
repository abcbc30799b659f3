"""The gpu-lsv command."""
