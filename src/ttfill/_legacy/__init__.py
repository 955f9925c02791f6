"""What serves only earlier releases: their module paths, their pickles and their fits."""
