"""What precedes everything else: the file header, the header object and the encryption dictionary."""

from pdfis.consumer.dialect import recognise
from pdfis.consumer.intake import Intake, Reading
from pdfis.consumer.kinds import ENCRYPTION, Kind
from pdfis.consumer.store import Held
from pdfis.consumer.unlocking import cipher_for
from pdfis.options import Policy
from pdfis.report import Report
from pdfis.syntax.values import Dictionary, Ref, referred
from pdfis.violations import DocumentError, Rule, quoted


def read_header(intake: Intake, policy: Policy, report: Report) -> Reading[Dictionary]:
    """Sets the intake's dialect and cache limit."""
    version = yield from intake.objects.file_header()
    if (header := (yield from intake.open())) is None:
        raise DocumentError(Rule.SYNTAX, "follow %PDF-1.4 with the /Fis_PDFis header object")
    intake.dialect, limit = recognise(header.item.entries, policy)
    intake.ledger.set_limit(limit)
    report.format = intake.dialect.format
    if version != "1.4":
        finding = Rule.WRONG_VALUE, f"start the document with %PDF-1.4, not {quoted(version)}"
        yield from intake.notices([finding], offset=0)
    header.kind = Kind.HEADER
    yield from intake.keep(header)
    return header.item.entries


def read_encryption(
    intake: Intake, header: Dictionary, policy: Policy, report: Report
) -> Reading[Held | None]:
    """Sets the intake's cipher if the document is encrypted, and opens the object that follows."""
    encrypt = header.get("Encrypt")
    if not isinstance(encrypt, dict):
        second = yield from intake.open()
        if second is None or (second.kind not in ENCRYPTION and second.number != referred(encrypt)):
            if isinstance(encrypt, Ref):
                raise DocumentError(Rule.OBJECT_ORDER, "make the encryption dictionary the second object")
            return second
        yield from intake.keep(second)
        encrypt = second.item.entries
    elif intake.dialect.banded:
        finding = Rule.LAYOUT, "send the encryption dictionary as the second object, not inside the header"
        yield from intake.notices([finding])
    report.encrypted = True
    intake.cipher = yield from cipher_for(intake, header, encrypt, policy)
    return (yield from intake.open())
