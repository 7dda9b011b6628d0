"""The inbox's place in the application. Its guards cover its own routes, and no others."""

from aiohttp import web

from ippfax.jobs.spooler import Spooler
from ippfax.settings.model import Settings


def attach_inbox(app: web.Application, settings: Settings, spooler: Spooler) -> None:
    """Adds the inbox's routes."""
