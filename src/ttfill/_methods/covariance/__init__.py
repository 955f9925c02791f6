"""The covariance of residuals: how alike the Earth's delay is for two pairs of source and receiver.

`terms` and `rays` define it, `matrix` evaluates it, and `likelihood` fits it. `blocks` solves with
small parts of it, which `neighbours` chooses.
"""
