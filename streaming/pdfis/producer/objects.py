"""How a planned page is spelled in PDF/is: its content stream, images and resources (section 4)."""

from pdfis.codecs.codings import G4, Jpeg
from pdfis.codecs.g4_encoder import g4_filter
from pdfis.producer.cache import PlannedBand, Use
from pdfis.render.scene import Image
from pdfis.syntax.values import Dictionary, Ref, Value
from pdfis.syntax.writer import serialize

# The ICC profile for each number of components.
Profiles = dict[int, Ref]


def content(bands: list[PlannedBand]) -> bytes:
    lines = []
    for band in bands:
        if band.released:
            lines.append(_mark("Fis_cache", [*band.released]))
        for use in band.uses:
            left, bottom, right, top = use.draw.box
            matrix = b" ".join(map(serialize, (right - left, 0, 0, top - bottom, left, bottom)))
            lines.append(b"q %s cm %s Do Q\n" % (matrix, serialize(_name(use))))
        if band is not bands[-1]:
            lines.append(_mark("Fis_band", [band.bottom]))
    return b"".join(lines)


def image_dictionary(use: Use, profiles: Profiles) -> Dictionary:
    image = use.draw.image
    space = image.color_space
    return {
        "Type": "XObject",
        "Subtype": "Image",
        "Width": image.width,
        "Height": image.height,
        "BitsPerComponent": image.bits,
        "ColorSpace": ["ICCBased", profiles[space.components]] if space else None,
        "ImageMask": None if space else True,
        "Decode": [*image.decode] if image.decode else None,
        "Intent": "Perceptual",
        "Interpolate": True,
        "Fis_Cache": use.cached or None,
        **_filter(image),
    }


def resources(uses: list[Use], profiles: Profiles) -> Dictionary:
    return {
        "XObject": {_name(use): use.ref for use in uses},
        "ColorSpace": {f"Cs{ref.number}": ["ICCBased", ref] for ref in profiles.values()},
    }


def _name(use: Use) -> str:
    return f"Im{use.ref.number}"


def _mark(tag: str, values: list[Value]) -> bytes:
    return b"%s <<%s %s>> DP\n" % (serialize(tag), serialize(tag), serialize(values))


def _filter(image: Image) -> Dictionary:
    coding = image.coding
    if isinstance(coding, G4):
        return g4_filter(image.width, image.height, coding.black_is_1, coding.byte_aligned)
    assert isinstance(coding, Jpeg)
    stated = coding.color_transform is not None
    return {
        "Filter": "DCTDecode",
        "DecodeParms": {"ColorTransform": coding.color_transform} if stated else None,
    }
