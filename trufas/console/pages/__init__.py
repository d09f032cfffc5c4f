"""The pages and their forms, one module a tab. Their addresses are not public."""
