"""The methods. They know nothing of names, files or projections."""
