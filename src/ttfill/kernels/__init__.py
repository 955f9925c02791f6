"""Compiled kernels. The `.pxd` files beside them are their interface for Cython."""
