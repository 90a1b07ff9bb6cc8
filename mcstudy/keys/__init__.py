"""What identifies a result: fingerprints of its parts, their revisions, and the manifest's types."""
