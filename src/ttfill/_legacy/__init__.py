"""What serves only earlier releases: their module paths and their pickles."""
