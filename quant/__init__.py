"""Formats for every coefficient and node, and the certificate. Internal."""
