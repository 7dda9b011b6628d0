"""The fax receiver: an IPP endpoint in front of the pdfis library."""
