"""From the catalog to the end of input: the page tree, the signature and the trailer."""

from pdfis.consumer import conformance
from pdfis.consumer.ending import Ending
from pdfis.consumer.intake import Intake, Reading
from pdfis.consumer.kinds import Kind
from pdfis.consumer.signing import judge
from pdfis.consumer.store import Held
from pdfis.options import Policy
from pdfis.report import Report, Signature, Verdict
from pdfis.syntax.fields import Fields
from pdfis.syntax.values import Dictionary, referred
from pdfis.violations import DocumentError, Rule


class BackMatter:
    """`next_page` is the object that the last page pointed to."""

    def __init__(self, intake: Intake, header: Dictionary, next_page: int | None, report: Report) -> None:
        self._intake = intake
        self._header = header
        self._next_page = next_page
        self._report = report
        self._signature: Held | None = None

    def read(self, catalog: Held, policy: Policy) -> Reading[None]:
        intake = self._intake
        self._check_chain_end(catalog)
        intake.store.end_page()
        intake.store.release_all()
        yield from self._objects(catalog)
        ending = Ending(intake, self._next_page)
        yield from ending.read()
        yield from intake.notices(conformance.check_trailer(intake.dialect, self._header, ending.trailer))
        self._judge(ending.digests, policy)

    def _check_chain_end(self, catalog: Held) -> None:
        last, offset = self._next_page, catalog.item.offset
        if self._report.pages == 0:
            raise DocumentError(Rule.OBJECT_ORDER, "send at least one page before the catalog", offset)
        if last is not None and last != catalog.number and last in self._intake.census.arrived:
            message = f"the last /Fis_NextPage leads back to object {last}; point it at a free object"
            raise DocumentError(Rule.OBJECT_ORDER, message, offset)

    def _objects(self, held: Held | None) -> Reading[None]:
        intake, previous = self._intake, Kind.CATALOG
        while held:
            if held.kind is Kind.PAGE:
                raise DocumentError(Rule.OBJECT_ORDER, "send every page before the catalog", held.item.offset)
            if held.kind is Kind.SIGNATURE and self._signature is None:
                self._signature = held
            intake.signed_bytes.release(held.item.contents_span if held is self._signature else None)
            yield from intake.keep(held)
            yield from self._check(held, previous)
            previous = held.kind
            intake.signed_bytes.hold(intake.source.offset)
            held = yield from intake.open()
        intake.signed_bytes.release(None)

    def _check(self, held: Held, previous: Kind) -> Reading[None]:
        findings = list(conformance.check_place(held.kind, previous, after_catalog=True))
        if held.number == self._next_page:
            self._next_page = None
            findings.append((Rule.WRONG_VALUE, "point the last /Fis_NextPage at a free object"))
        if held is self._signature and referred(self._header.get("Fis_DSig")) not in (None, held.number):
            findings.append((Rule.WRONG_VALUE, "point /Fis_DSig at the signature dictionary"))
        count, pages = held.item.entries.get("Count"), self._report.pages
        is_root = held.kind is Kind.PAGE_TREE and "Parent" not in held.item.entries
        if is_root and isinstance(count, int) and count != pages:
            message = f"the page tree counts {count} pages but {pages} were sent; make them agree"
            if count > pages:
                raise DocumentError(Rule.OBJECT_ORDER, message, held.item.offset)
            findings.append((Rule.WRONG_VALUE, message))
        yield from self._intake.notices(findings, held.item)
        yield from self._intake.check_announced(held)

    def _judge(self, digests: list[bytes], policy: Policy) -> None:
        if signature := self._signature:
            fields = Fields(signature.item.entries, self._intake.store.resolve)
            self._report.signature = judge(fields, digests, policy)
            if self._report.signature.verdict is Verdict.INVALID:
                message = "the signature does not match the document; sign it again and send it unchanged"
                raise DocumentError(Rule.SIGNATURE_INVALID, message, signature.item.offset, signature.number)
        elif "Fis_DSig" in self._header:
            self._report.signature = Signature(Verdict.INVALID)
            message = "the header announces a signature that is missing; send it after the catalog"
            raise DocumentError(Rule.SIGNATURE_INVALID, message)
