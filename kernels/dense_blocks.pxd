# The functions of this module are called from Python alone.
