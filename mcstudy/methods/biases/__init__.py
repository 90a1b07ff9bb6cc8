"""Corrections of the bias of a VAR's slopes."""
