"""Picks, sites and grids, and their way to the plain arrays that methods are given."""
