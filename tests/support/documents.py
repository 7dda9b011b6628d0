"""A PDF/is writer for tests. It shares no code with the product and writes wrong documents willingly."""

import io
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageCms

FILE_ID = "[<0123456789abcdef0123456789abcdef><0123456789abcdef0123456789abcdef>]"


def blocks(width, height, seed=0):
    """A bilevel picture of random blocks, different for every seed."""
    cells = np.random.default_rng(seed).random((height // 7 + 1, width // 11 + 1)) > 0.3
    return Image.fromarray(cells.repeat(7, 0).repeat(11, 1)[:height, :width])


def photo(width, height, seed=0):
    """A smooth colour picture."""
    corners = np.random.default_rng(seed).integers(0, 256, (4, 4, 3), np.uint8)
    return Image.fromarray(corners).resize((width, height), Image.Resampling.BICUBIC)


def g4(picture):
    """The picture as T.6 data, coded by libtiff."""
    file = io.BytesIO()
    Image.fromarray(~np.asarray(picture)).save(file, "TIFF", compression="group4", strip_size=1 << 30)
    tags = Image.open(file).tag_v2
    return file.getvalue()[tags[273][0] :][: tags[279][0]]


def jpeg(picture, **options):
    file = io.BytesIO()
    picture.save(file, "JPEG", **{"quality": 90, **options})
    return file.getvalue()


def icc_profile(components):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    profile = profile[:24] + bytes(12) + profile[36:]  # no creation time, so that documents repeat
    return profile if components == 3 else profile[:16] + b"GRAY" + profile[20:]


def dictionary(entries):
    """Values are PDF source text; None drops the key."""
    return "<< " + " ".join(f"/{key} {value}" for key, value in entries.items() if value is not None) + " >>"


@dataclass
class Obj:
    """An indirect object. `body` is a dict for `dictionary`, or PDF source text."""

    number: int
    body: dict | str
    data: bytes | None = None
    length_after: "Obj | None" = None

    @property
    def ref(self):
        return f"{self.number} 0 R"

    def __bytes__(self):
        body = self.body
        if self.data is not None:
            body = {"Length": self.length_after.ref if self.length_after else len(self.data), **body}
        text = dictionary(body) if isinstance(body, dict) else body
        stream = b"" if self.data is None else b"stream\n" + self.data + b"\nendstream\n"
        return f"{self.number} 0 obj\n{text}\n".encode("latin-1") + stream + b"endobj\n"


def draw(image, x=0, y=0, dpi=300):
    """Operators that draw the image with its bottom left corner at x, y."""
    width, height = (image.body[key] * 72 / dpi for key in ("Width", "Height"))
    return f"q {width:.4f} 0 0 {height:.4f} {x:.4f} {y:.4f} cm /Im{image.number} Do Q\n"


def band(y):
    return f"/Fis_band <</Fis_band [{y:.4f}]>> DP\n"


def release(*objects):
    return f"/Fis_cache <</Fis_cache [{' '.join(each.ref for each in objects)}]>> DP\n"


class Document:
    """Add pages, change any object in `objects` (which is in file order), then take `bytes(document)`."""

    def __init__(self):
        self.count = 0
        self.header, self.catalog, self.tree = self.new({}), self.new({}), self.new({})
        self.info = self.new({"Producer": "(tests)"})
        self.gray, self.rgb = (self.new({"N": n, "Fis_Cache": "true"}, icc_profile(n)) for n in (1, 3))
        self.next_page = self.new({})
        shared = {"Root": self.catalog.ref, "Info": self.info.ref, "ID": FILE_ID}
        self.header.body = {"Type": "/Fis_PDFis", "Fis_Version": "[1 0]", **shared}
        self.header.body["Fis_NextPage"] = self.next_page.ref
        self.catalog.body = {"Type": "/Catalog", "Pages": self.tree.ref}
        self.tree.body = {"Type": "/Pages", "Count": 0, "Kids": "[]"}
        self.trailer = dict(shared)
        self.objects = [self.header, self.info, self.gray, self.rgb, self.catalog, self.tree]
        self.pages = []

    def new(self, body, data=None):
        """A numbered object that is not yet in the file."""
        self.count += 1
        return Obj(self.count, body, data)

    def image(self, picture, data=None, stencil=False, length_after=False, **keys):
        """An image object: G4 for a bilevel picture, otherwise JPEG. `keys` override its dictionary."""
        space = self.rgb if picture.mode == "RGB" else self.gray
        body = {"Type": "/XObject", "Subtype": "/Image", "Width": picture.width, "Height": picture.height}
        body |= {"Intent": "/Perceptual", "Interpolate": "true"}
        body |= {"ImageMask": "true"} if stencil else {"ColorSpace": f"[/ICCBased {space.ref}]"}
        if picture.mode == "1":
            body |= {"BitsPerComponent": 1, "Filter": "/CCITTFaxDecode"}
            body["DecodeParms"] = dictionary({"K": -1, "Columns": picture.width, "Rows": picture.height})
        else:
            body |= {"BitsPerComponent": 8, "Filter": "/DCTDecode"}
        if data is None:
            data = g4(picture) if picture.mode == "1" else jpeg(picture)
        image = self.new(body | keys, data)
        if length_after:
            image.length_after = self.new(str(len(data)))
        return image

    def page(self, width, height, *parts, **keys):
        """Adds a page. A str in `parts` is a content stream; an Obj is written where it stands."""
        page, self.next_page = self.next_page, self.new({})
        written, streams = [page], []
        for part in parts:
            if isinstance(part, str):
                streams.append(self.new({}, part.encode("latin-1")))
                written.append(streams[-1])
            else:
                written += [part, part.length_after] if part.length_after else [part]
        names = [word for each in streams for word in each.data.decode("latin-1").split()]
        images = {name[1:]: f"{name[3:]} 0 R" for name in names if name.startswith("/Im")}
        spaces = {f"Cs{each.number}": f"[/ICCBased {each.ref}]" for each in (self.gray, self.rgb)}
        resources = self.new({"XObject": dictionary(images), "ColorSpace": dictionary(spaces)})
        page.body = {"Type": "/Page", "Parent": self.tree.ref, "MediaBox": f"[0 0 {width:.4f} {height:.4f}]"}
        page.body["Contents"] = f"[{' '.join(each.ref for each in streams)}]"
        page.body |= {"Resources": resources.ref, "Fis_NextPage": self.next_page.ref, **keys}
        self.objects[-2:-2] = [*written, resources]
        self.pages.append(page)
        return page

    def picture_page(self, picture, dpi=300, band_rows=None, **keys):
        """Adds a page that is exactly the picture, in bands of `band_rows` rows."""
        content, images = [], []
        for top in range(0, picture.height, band_rows or picture.height):
            bottom = min(top + (band_rows or picture.height), picture.height)
            images.append(self.image(picture.crop((0, top, picture.width, bottom))))
            y = (picture.height - bottom) * 72 / dpi
            content.append(draw(images[-1], 0, y, dpi) + (band(y) if y else ""))
        size = (picture.width * 72 / dpi, picture.height * 72 / dpi)
        return self.page(*size, "".join(content), *images, **keys)

    def __bytes__(self):
        self.tree.body |= {"Count": len(self.pages), "Kids": f"[{' '.join(p.ref for p in self.pages)}]"}
        out, offsets = bytearray(b"%PDF-1.4\n%\xe2\xe3\xcf\xd3\n"), {}
        for each in self.objects:
            offsets[each.number] = len(out)
            out += bytes(each)
        entries = "".join(
            f"{offsets[number]:010} 00000 n \n" if number in offsets else "0000000000 65535 f \n"
            for number in range(self.count + 1)
        )
        trailer = dictionary({"Size": self.count + 1, **self.trailer})
        tail = f"xref\n0 {self.count + 1}\n{entries}trailer\n{trailer}\nstartxref\n{len(out)}\n%%EOF\n"
        return bytes(out) + tail.encode("latin-1")


def fax(*pictures, dpi=300, band_rows=None):
    """A conforming document with one page per picture."""
    document = Document()
    for picture in pictures:
        document.picture_page(picture, dpi, band_rows)
    return bytes(document)
