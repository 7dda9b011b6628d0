"""Encryption and signatures. Only documents that use certificates make it import `cryptography`."""
