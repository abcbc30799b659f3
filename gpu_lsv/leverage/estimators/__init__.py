"""The estimators of E[ξ²|X]."""
