"""From the catalog to the end of input: the page tree, the signature and the trailer."""

from collections.abc import Iterator

from pdfis.consumer import conformance
from pdfis.consumer.ending import Ending
from pdfis.consumer.intake import Intake, Reading
from pdfis.consumer.kinds import Kind
from pdfis.consumer.signing import judge
from pdfis.consumer.store import Held
from pdfis.consumer.tables import Finding
from pdfis.options import Policy
from pdfis.report import Report, Signature, Verdict
from pdfis.syntax.fields import Fields
from pdfis.syntax.values import Dictionary, referred
from pdfis.violations import DocumentError, Rule


class BackMatter:
    """`pages` are the page objects in file order; `next_page` is the one that the last pointed to."""

    def __init__(
        self, intake: Intake, header: Dictionary, pages: list[int], next_page: int | None, report: Report
    ) -> None:
        self._intake = intake
        self._header = header
        self._pages = pages
        self._next_page = next_page
        self._report = report

    def read(self, catalog: Held, policy: Policy) -> Reading[None]:
        intake = self._intake
        self._check_chain_end(catalog)
        intake.store.end_page()
        intake.store.release_all()
        yield from self._objects(catalog)
        ending = Ending(intake, self._next_page)
        yield from ending.read()
        findings = conformance.check_trailer(intake.dialect, self._header, ending.trailer, catalog.number)
        yield from intake.notices(findings)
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
            signs = held.kind is Kind.SIGNATURE and intake.signed_bytes.signature is None
            intake.signed_bytes.release(held.item if signs else None)
            yield from intake.keep(held)
            yield from self._check(held, previous)
            previous = held.kind
            intake.signed_bytes.hold(intake.source.offset)
            held = yield from intake.open()
        intake.signed_bytes.release()

    def _check(self, held: Held, previous: Kind) -> Reading[None]:
        findings = list(conformance.check_place(held.kind, previous, after_catalog=True))
        if held.number == self._next_page:
            self._next_page = None
            findings.append((Rule.WRONG_VALUE, "point the last /Fis_NextPage at a free object"))
        signs = held.item is self._intake.signed_bytes.signature
        if signs and referred(self._header.get("Fis_DSig")) not in (None, held.number):
            findings.append((Rule.WRONG_VALUE, "point /Fis_DSig at the signature dictionary"))
        if held.number == referred(self._header.get("Info")) and self._intake.dialect.banded:
            findings.append((Rule.LAYOUT, f"put the {Kind.INFO.value} before the first page"))
        if held.kind is Kind.PAGE_TREE and "Parent" not in held.item.entries:
            findings += self._check_root(held)
        yield from self._intake.notices(findings, held.item)
        yield from self._intake.check_announced(held)

    def _check_root(self, root: Held) -> Iterator[Finding]:
        """Other readers go by the page tree, and must find the pages that were sent."""
        count, kids = root.item.entries.get("Count"), root.item.entries.get("Kids")
        if isinstance(count, int) and count != len(self._pages):
            message = f"the page tree counts {count} pages but {len(self._pages)} were sent; make them agree"
            if count > len(self._pages):
                raise DocumentError(Rule.OBJECT_ORDER, message, root.item.offset)
            yield Rule.WRONG_VALUE, message
        elif isinstance(kids, list):
            listed = list(map(referred, kids))
            if listed != self._pages and set(listed) <= set(self._pages):
                yield Rule.WRONG_VALUE, "list every page in /Kids once, in the order of sending"

    def _judge(self, digests: list[bytes], policy: Policy) -> None:
        if signature := self._intake.signed_bytes.signature:
            fields = Fields(signature.entries, self._intake.store.resolve)
            self._report.signature = judge(fields, digests, policy)
            if self._report.signature.verdict is Verdict.INVALID:
                message = "the signature does not match the document; sign it again and send it unchanged"
                raise DocumentError(Rule.SIGNATURE_INVALID, message, signature.offset, signature.ref.number)
        elif "Fis_DSig" in self._header:
            self._report.signature = Signature(Verdict.INVALID)
            message = "the header announces a signature that is missing; send it after the catalog"
            raise DocumentError(Rule.SIGNATURE_INVALID, message)
