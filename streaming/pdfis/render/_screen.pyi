"""Used only through cimport."""
