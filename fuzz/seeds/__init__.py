"""Small, valid inputs to start from, made by the tests' own writers. Each is data, then parameters."""

from fuzz.seeds import codecs, documents, ipp, rasters
from fuzz.targets import TARGETS

MAKERS = {
    "ipp": ipp.messages,
    "syntax": documents.objects,
    "content": documents.contents,
    "g4": codecs.g4_images,
    "jbig2": codecs.jbig2_images,
    "jpeg": codecs.jpeg_images,
    "raster": rasters.files,
    "document": documents.files,
}


def seeds(name):
    return [TARGETS[name].pack(*seed) for seed in MAKERS[name]()]
