"""What an object is, judged from its own dictionary, since nothing else is known when it arrives."""

from enum import Enum

from pdfis.syntax.objects import PdfObject


class Kind(Enum):
    """Each value is the kind's name in messages."""

    HEADER = "header"
    STANDARD_ENCRYPTION = "standard encryption dictionary"
    PUBLIC_KEY_ENCRYPTION = "public-key encryption dictionary"
    INFO = "document information dictionary"
    PROFILE = "ICC profile"
    PAGE = "page"
    IMAGE = "image"
    RESOURCES = "resource dictionary"
    CATALOG = "catalog"
    PAGE_TREE = "page tree node"
    FORM = "interactive form dictionary"
    FIELD = "signature field"
    SIGNATURE = "signature dictionary"
    TRAILER = "trailer"
    OTHER = "object"


_BY_TYPE = {
    "Page": Kind.PAGE,
    "Catalog": Kind.CATALOG,
    "Pages": Kind.PAGE_TREE,
    "Sig": Kind.SIGNATURE,
}
# For objects whose /Type is optional or was forgotten.
_BY_KEYS = [
    ({"Filter", "O", "U"}, Kind.STANDARD_ENCRYPTION),
    ({"Filter", "Recipients"}, Kind.PUBLIC_KEY_ENCRYPTION),
    ({"MediaBox", "Fis_NextPage"}, Kind.PAGE),
    ({"Pages"}, Kind.CATALOG),
    ({"Fields"}, Kind.FORM),
    ({"FT"}, Kind.FIELD),
    ({"Contents", "Cert"}, Kind.SIGNATURE),
    ({"Kids", "Count"}, Kind.PAGE_TREE),
    ({"Trapped"}, Kind.INFO),
]
ENCRYPTION = (Kind.STANDARD_ENCRYPTION, Kind.PUBLIC_KEY_ENCRYPTION)


def kind_of(item: PdfObject) -> Kind:
    entries = item.entries
    if item.is_stream:
        if entries.get("Subtype", "Image" if "Width" in entries else None) == "Image":
            return Kind.IMAGE
        return Kind.PROFILE if "N" in entries and "Type" not in entries else Kind.OTHER
    if isinstance(stated := entries.get("Type"), str) and stated in _BY_TYPE:
        return _BY_TYPE[stated]
    return next((kind for keys, kind in _BY_KEYS if keys <= entries.keys()), Kind.OTHER)
