"""`null:` renders every page and keeps none."""

from ippfax.sinks.base import Destination, Progress, Receipt, Sink, Ticket
from ippfax.sinks.uri import SinkUri
from pdfis.events import PageStarted, Rows
from pdfis.options import Output


class Nowhere(Destination):
    portable = True

    def __init__(self, uri: SinkUri) -> None:
        if uri.address.partition(":")[2].strip("/"):
            raise ValueError("null: takes no address")
        self.name = uri.name
        self._uri = uri

    def open(self, ticket: Ticket) -> Sink:
        return _NullSink(ticket, self._uri.output(ticket))


class _NullSink(Sink):
    def __init__(self, ticket: Ticket, output: Output) -> None:
        super().__init__(ticket)
        self._output = output

    def start_job(self) -> Output:
        return self._output

    def start_page(self, page: PageStarted) -> None:
        pass

    def write_rows(self, rows: Rows) -> None:
        pass

    def end_page(self) -> None:
        self.progress = Progress(self.progress.pages + 1)

    def end_job(self, receipt: Receipt) -> None:
        pass

    def abort(self) -> None:
        pass
