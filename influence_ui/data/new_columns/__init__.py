"""The Data page's new columns: the picks, the editor, its preview, and how they are applied."""
