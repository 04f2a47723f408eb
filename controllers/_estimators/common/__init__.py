"""What the published estimators share."""
