"""The standard handler against qpdf, in both directions."""

import io

import pikepdf
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdfis.options import Policy
from pdfis.producer import PasswordEncryption
from pdfis.security._rc4 import Rc4
from pdfis.security.encryption import lock, unlock
from pdfis.syntax.values import Ref
from pdfis.violations import DocumentError, Rule
from tests.support.documents import blocks, g4
from tests.support.faxes import images_in, produce, qpdf_check, receive, same
from tests.support.rows import refusal

PAGE = blocks(200, 90)


def locked_by_qpdf(user, owner="owner", revision=3, printing=True):
    """The encryption dictionary, the file id, and the key as qpdf derives it."""
    file = io.BytesIO()
    allow = pikepdf.Permissions(print_lowres=printing, print_highres=printing)
    with pikepdf.new() as pdf:
        pdf.save(file, encryption=pikepdf.Encryption(owner, user, revision, allow, aes=False, metadata=False))
    with pikepdf.open(file, password=owner) as pdf:
        found = pdf.trailer.Encrypt
        encrypt = {name: int(found[f"/{name}"]) for name in ("V", "R", "P", "Length")}
        encrypt |= {"Filter": "Standard", "O": bytes(found.O), "U": bytes(found.U)}
        return encrypt, bytes(pdf.trailer.ID[0]), pdf.encryption.encryption_key


def test_rc4_gives_the_key_stream_of_rfc_6229_however_it_is_split():
    stream = Rc4(bytes([1, 2, 3, 4, 5]))
    assert (stream(bytes(3)) + stream(b"") + stream(bytes(13))).hex() == "b2396305f03dc027ccc3524a0a1118a8"


@pytest.mark.parametrize("revision", [2, 3])
@pytest.mark.parametrize("user", ["secret", "Grüße €", "x" * 40])
def test_either_password_opens_what_qpdf_encrypted(revision, user):
    encrypt, file_id, key = locked_by_qpdf(user, revision=revision)
    for password in (user, "owner"):
        assert unlock(encrypt, file_id, Policy(passwords=("wrong", password))).key == key
    assert refusal(unlock, encrypt, file_id, Policy(passwords=("wrong",))).rule is Rule.PASSWORD_REQUIRED


def test_the_empty_password_is_tried_beside_the_others():
    encrypt, file_id, key = locked_by_qpdf("")
    assert unlock(encrypt, file_id, Policy(passwords=("wrong",))).key == key


def test_a_decomposed_accent_is_the_same_password():
    encrypt, file_id, key = locked_by_qpdf("café")
    assert unlock(encrypt, file_id, Policy(passwords=("cafe\u0301",))).key == key


def test_permissions_may_be_written_unsigned():
    encrypt, file_id, key = locked_by_qpdf("")
    assert unlock(encrypt | {"P": encrypt["P"] & 0xFFFFFFFF}, file_id, Policy()).key == key


@pytest.mark.parametrize("revision", [2, 3])
@pytest.mark.parametrize("user", ["", "secret"])
def test_only_the_owner_may_print_what_forbids_it(revision, user):
    encrypt, file_id, key = locked_by_qpdf(user, revision=revision, printing=False)
    found = refusal(unlock, encrypt, file_id, Policy(passwords=(user,)))
    assert found.rule is Rule.PASSWORD_REQUIRED
    assert "printing is not permitted" in found.message
    assert unlock(encrypt, file_id, Policy(passwords=(user, "owner"))).key == key


@pytest.mark.parametrize("bits", range(40, 129, 8))
def test_every_key_length_opens_in_qpdf_and_in_the_consumer(bits):
    document = produce(PAGE, encryption=PasswordEncryption("user", "owner", key_bits=bits))
    assert g4(PAGE) not in document
    for password in ("user", "owner"):
        assert images_in(document, password)[0][3] == g4(PAGE)
        report, pages = receive(document, passwords=(password,))
        assert report.encrypted
        assert same(pages[0], PAGE)


@pytest.mark.parametrize(("password", "codec"), [("Grüße €", "pdfdoc"), ("пароль", "utf-8")])
def test_qpdf_checks_what_we_encrypt(tmp_path, password, codec):
    path = tmp_path / "fax.pdf"
    path.write_bytes(produce(PAGE, title="Order für März", encryption=PasswordEncryption(password)))
    assert "print high resolution: allowed" in qpdf_check(path, f"--password={password}")
    with pikepdf.open(path, password=password.encode(codec)) as pdf:
        assert pdf.docinfo.Title == "Order für März"


def test_qpdf_sees_that_printing_is_forbidden():
    document = produce(PAGE, encryption=PasswordEncryption("user", "owner", allow_printing=False))
    with pikepdf.open(io.BytesIO(document), password="user") as pdf:
        assert not pdf.allow.print_lowres
    assert "printing is not permitted" in refusal(receive, document, passwords=("user",)).message


@pytest.mark.parametrize("options", [{"key_bits": 256}, {"key_bits": 44}, {"allow_printing": False}])
def test_settings_that_cannot_work_are_refused(options):
    with pytest.raises(ValueError, match=r"key_bits|owner password"):
        PasswordEncryption("user", **options)


def test_aes_is_named_as_prohibited():
    encrypt, file_id, _ = locked_by_qpdf("")
    assert refusal(unlock, encrypt | {"V": 4, "R": 4}, file_id, Policy()).rule is Rule.PROHIBITED_CONTENT


ANY_VALUE = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.binary(max_size=40) | st.just(Ref(1)),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("K"), inner),
    max_leaves=3,
)


@given(st.sampled_from(["Filter", "V", "R", "Length", "P", "O", "U"]), ANY_VALUE, st.text())
def test_a_malformed_dictionary_never_gives_a_wrong_key_or_another_error(name, value, password):
    encrypt, cipher = lock(PasswordEncryption(""), b"id")
    try:
        assert unlock(encrypt | {name: value}, b"id", Policy(passwords=(password, "\ud800"))) == cipher
    except DocumentError as error:
        assert error.violation.rule in (Rule.SYNTAX, Rule.PROHIBITED_CONTENT, Rule.PASSWORD_REQUIRED)
