"""The functions that users call. Each takes picks through a method to a result."""
