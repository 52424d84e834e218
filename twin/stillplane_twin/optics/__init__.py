"""From specimen and focus to pixels."""
