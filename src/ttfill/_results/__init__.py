"""What users get back: results, predictions and scores."""
