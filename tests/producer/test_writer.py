"""The object writer, the G4 coder and the ICC profiles, read back by other libraries."""

import io

import numpy as np
import pikepdf
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageCms

from pdfis.codecs.g4_encoder import encode_g4, g4_filter
from pdfis.codecs.icc import gray_profile, srgb_profile
from pdfis.syntax.writer import ObjectWriter, serialize, text_string
from tests.support.documents import blocks, photo
from tests.support.faxes import same


@given(st.binary(), st.text(st.characters(min_codepoint=1, codec="utf-8"), min_size=1), st.text())
def test_strings_and_names_survive(string, name, text):
    parsed = pikepdf.Object.parse(serialize([string, name, text_string(text)]))
    assert (bytes(parsed[0]), parsed[1], str(parsed[2])) == (string, pikepdf.Name("/" + name), text)


def test_numbers_have_no_exponent():
    assert (
        serialize([0, 100, -2.5, 1e-5, 1e12, True, None]) == b"[0 100 -2.5 0.00001 1000000000000 true null]"
    )
    with pytest.raises(ValueError, match="no number"):
        serialize(float("nan"))


@pytest.mark.parametrize("size", [(1, 1), (13, 7), (3001, 400)])
def test_a_streamed_g4_image_is_found_through_the_table_and_decodes(size):
    writer, picture = ObjectWriter(), blocks(*size)
    catalog, _unused, tree, image, length = (writer.reserve() for _ in range(5))
    entries = {"Subtype": "Image", "Width": size[0], "Height": size[1], "BitsPerComponent": 1}
    data = encode_g4(picture.tobytes(), *size)
    parts = [writer.header(), writer.object(catalog, {"Type": "Catalog", "Pages": tree})]
    parts.append(writer.object(tree, {"Type": "Pages", "Kids": [], "Count": 0}))
    entries |= {"ColorSpace": "DeviceGray", "Length": length, **g4_filter(*size)}
    parts += [writer.start_stream(image, entries), writer.stream_data(data), writer.end_stream()]
    parts += [writer.object(length, len(data)), writer.trailer({"Root": catalog}, "note")]
    with pikepdf.open(io.BytesIO(b"".join(parts)), attempt_recovery=False) as pdf:
        assert same(pikepdf.PdfImage(pdf.get_object(*image)).as_pil_image(), picture)
        assert not pdf.get_warnings()
    with pytest.raises(ValueError, match="already written"):
        writer.object(tree, 1)


def in_srgb(picture, profile):
    source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
    converted = ImageCms.profileToProfile(picture, source, ImageCms.createProfile("sRGB"), outputMode="RGB")
    return np.asarray(converted, float)


def test_little_cms_takes_our_srgb_for_its_own():
    assert np.abs(in_srgb(photo(64, 64), srgb_profile()) - np.asarray(photo(64, 64))).max() <= 1


def test_the_gray_profile_has_gamma_2_2():
    levels = np.arange(32, 256, dtype=np.uint8)
    expected = 255 * (1.055 * (levels / 255) ** (2.2 / 2.4) - 0.055)
    assert np.abs(in_srgb(Image.fromarray(levels[None]), gray_profile())[0, :, 1] - expected).max() <= 1
