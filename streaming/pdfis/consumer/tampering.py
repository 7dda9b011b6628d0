"""A changed byte often breaks an image or the syntax first. In a signed document the signature says so."""

import re

from pdfis.consumer.intake import Intake
from pdfis.consumer.kinds import Kind, kind_of
from pdfis.consumer.signing import EOF, judge
from pdfis.options import Policy
from pdfis.report import Report, Signature, Verdict
from pdfis.syntax import tokens
from pdfis.syntax.fields import Fields
from pdfis.syntax.source import Source, Waiting
from pdfis.syntax.values import Dictionary, referred
from pdfis.violations import DocumentError, Rule

# A full cache is refused at once, and the others already say what happened to the document.
_FINAL_RULES = (Rule.CACHE_EXCEEDED, Rule.INCREMENTAL_UPDATE, Rule.SIGNATURE_INVALID)
_LONGEST_MATCH = 64
# Bounds the work that look-alikes of the signature's first line can cause.
_MAX_CANDIDATES = 8


def diagnose(
    error: DocumentError, intake: Intake, header: Dictionary, policy: Policy, report: Report
) -> Waiting[DocumentError]:
    """The error to report: `error` itself, unless the signature that the header announces fails too.

    The rest of the input is only hashed and searched for the signature.
    """
    fault, announced = error.violation, referred(header.get("Fis_DSig"))
    locked = (report.encrypted or "Encrypt" in header) and not intake.cipher  # then so is the certificate
    if announced is None or locked or fault.rule in _FINAL_RULES:
        return error
    source, signed = intake.source, intake.signed_bytes
    intake.close()
    source.on_take = signed.add
    signed.release()
    yield from _find_signature(intake, announced)
    if (yield from _skip_to(source, re.compile(EOF))):
        source.take(len(EOF))
    elif EOF not in signed.tail + source.buffer:
        return error  # A cut document cannot be judged. One that a wrong /Length swallowed whole can.
    digests = yield from signed.final_digests(source)
    report.signature = Signature(Verdict.INVALID)
    if signed.signature:
        report.signature = judge(Fields(signed.signature.entries, intake.store.resolve), digests, policy)
    if report.signature.verdict is not Verdict.INVALID:
        return error
    message = f"the document is not as it was signed; send it unchanged. First fault, {fault.rule}: "
    return DocumentError(
        Rule.SIGNATURE_INVALID, message + fault.message, fault.offset, fault.object, fault.page
    )


def _find_signature(intake: Intake, number: int) -> Waiting[None]:
    """Reads through the signature, or up to %%EOF if there is none that can be read."""
    source, signed = intake.source, intake.signed_bytes
    gap = tokens.SPACE + b"{1,16}"
    pattern = re.compile(tokens.SPACE + gap.join([b"%d" % number, rb"\d{1,5}", b"obj|" + EOF]))
    for _ in range(_MAX_CANDIDATES):
        if signed.signature or not (yield from _skip_to(source, pattern)) or source.buffer.startswith(EOF):
            return
        signed.hold(source.offset)
        try:
            if item := (yield from intake.objects.head()):
                yield from intake.objects.body(item)
        except DocumentError:
            item = None
        if item and kind_of(item) is Kind.SIGNATURE:
            intake.visit_values(item, Kind.SIGNATURE)
            signed.release(item)
        signed.release()


def _skip_to(source: Source, pattern: re.Pattern[bytes]) -> Waiting[bool]:
    """Takes all that comes before the first match. False if the input ends first."""
    while not (found := pattern.search(source.buffer)):
        source.take(max(len(source.buffer) - _LONGEST_MATCH, 0))
        if not (yield from source.fill(len(source.buffer) + 1)):
            return False
    source.take(found.start())
    return True
