"""The one wording for coded data that cannot be decoded."""

from pdfis.violations import DocumentError, Rule


def damaged(coding: str, fault: str) -> DocumentError:
    return DocumentError(Rule.IMAGE_DAMAGED, f"the {coding} data {fault}; code the image again")
