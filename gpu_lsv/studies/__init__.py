"""The paper's experiments and their reference values."""
