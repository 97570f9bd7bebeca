"""MNE plumbing: channel roles, references, breaks, and data in and out."""
