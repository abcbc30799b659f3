"""The particle pass, its time steps, the fit of the mixing to touches, and the check."""
