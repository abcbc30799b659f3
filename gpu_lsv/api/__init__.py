"""What a user calls: `calibrate`, the `Model` and its file."""
