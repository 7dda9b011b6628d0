"""Simulated senders for `ippfax load`. docs/load.md describes them."""
