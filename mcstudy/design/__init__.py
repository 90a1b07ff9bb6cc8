"""The declaration of a study: its validation, loading and fingerprints."""
