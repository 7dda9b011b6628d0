"""The fax client behind `ippfax convert` and `ippfax send`."""
