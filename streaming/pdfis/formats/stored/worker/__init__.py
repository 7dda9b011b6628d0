"""The child process: everything that hands a sender's bytes to pikepdf, pdfium or Pillow."""
