"""Priors, each of which turns a sample into a posterior."""
