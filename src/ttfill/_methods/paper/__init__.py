"""The paper's five formulations, with their tuning and their bootstrap."""
