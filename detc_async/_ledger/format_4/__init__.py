"""What format 4 adds, a module for each part of the product.

`TABLES` only adds tables, columns and indexes, so PostgreSQL's migration can be worked out from it.
`UPDATES` fills them in, and both databases read it.
"""

from . import page, plan, rounds, visitors

TABLES = (plan.TABLES, rounds.TABLES, page.TABLES, visitors.TABLES)
UPDATES = (*rounds.UPDATES, *page.UPDATES)
