"""The results folder: a manifest, immutable blocks and the summary. See docs/store.md."""
