"""Small tools that know nothing of seismology."""
