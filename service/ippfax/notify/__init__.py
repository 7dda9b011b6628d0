"""Telling people and programs about faxes: the channels of the outbox."""
