"""Reruns the five papers' experiments, and rewrites the tables and pictures of docs/papers.md."""
