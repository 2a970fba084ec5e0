"""A round has a kind. Format 3 told the kinds apart by their labels."""

TABLES = """
    ALTER TABLE rounds ADD kind TEXT NOT NULL DEFAULT 'policy';     -- see Kind
    ALTER TABLE rounds ADD item_starts TEXT;                        -- JSON: see Batch
"""

# A user's own policy may have used the same labels, but it had neither items nor a rating page.
UPDATES = (
    "UPDATE rounds SET kind = 'catch_up' WHERE stage = 'catching up' AND first_item IS NOT NULL",
    "UPDATE rounds SET kind = 'top_up' WHERE stage = 'topping up' AND is_drawn = 1",
    "UPDATE rounds SET kind = 'finishing' WHERE stage = 'finishing' AND is_drawn = 1",
    """UPDATE rounds SET kind = 'winner' WHERE committed IS NOT NULL
        AND why = 'These joined the list after the choice, and get the winner.'""",
)
