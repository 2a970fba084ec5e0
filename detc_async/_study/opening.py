"""Opens the experiment in a ledger, with its audience. Nowhere else is one chosen for a ledger."""

from .._experiment.rounds import ANYONE, Audience
from .._ledger.database import Database
from .._ledger.experiment import LedgerExperiment
from .._ledger.ledger import Ledger
from .._ledger.location import LedgerName, locate
from .._recipients.audience import ListAudience
from .._sets.audience import SetAudience


def open_experiment(name: LedgerName | Database) -> LedgerExperiment:
    """Close its store when done."""
    ledger = Ledger(name if isinstance(name, Database) else locate(name))
    try:
        with ledger.transaction(write=False):
            return LedgerExperiment(ledger, _audience_of(ledger))
    except BaseException:
        ledger.close()
        raise


def _audience_of(ledger: Ledger) -> Audience:
    if ledger.recipients.columns():
        return ListAudience(ledger.recipients)
    return SetAudience(ledger) if ledger.samples.exist() else ANYONE
