"""Charts of a result. Each is a new matplotlib figure, made without pyplot."""
