"""Relocation: a move and an origin shift for each event, fitted together with the Earth.

A *move* is a row of four unknowns: east, north, down, and the shift of the origin time.
"""
