"""The operator console: one web application, behind one `gate`, with `pages` and an HTTP `api`."""
