"""The HTTP API, whose routes are public. A handler's name and docstring are its entry in OpenAPI."""
