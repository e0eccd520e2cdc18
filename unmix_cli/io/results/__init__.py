"""Writing maps, and reading a result folder back."""
