"""The fitted surrogate, the ways to fit one, and its storage."""
