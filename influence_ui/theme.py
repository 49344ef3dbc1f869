"""Colours and type. assets/base.css gives the same colours to pages as CSS variables."""

ACCENT = "#15609e"
ACCENT_PALE = "#e6f0f9"
INK = "#1c2530"
MUTED = "#566271"  # the palest colour for text
MARK = "#8793a1"  # ordinary points
FAINT = "#cdd4dc"  # background data and axes
RULE = "#e6eaee"  # thin lines
GROUND = "#f6f7f9"  # behind the cards, and in place of a plot that is on its way
# Okabe and Ito's colours, which stay apart for colour-blind readers; the palest are darkened.
TYPE_I, TYPE_II = "#d55e00", "#2b9fd9"
CATEGORIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#c98a00", INK)

FONT = '-apple-system, "Segoe UI", Roboto, "Helvetica Neue", Arial, sans-serif'

MANTINE = {
    "primaryColor": "accent",
    "primaryShade": 7,
    "colors": {
        "accent": [
            "#f2f7fc",
            ACCENT_PALE,
            "#c5dbef",
            "#9cc1e3",
            "#6ea3d3",
            "#4688c2",
            "#2873b1",
            ACCENT,
            "#0f4f84",
            "#0b3e69",
        ]
    },
    "black": INK,
    "fontFamily": FONT,
    "headings": {"fontFamily": FONT, "fontWeight": "600"},
    "defaultRadius": "6px",
    "cursorType": "pointer",
    "respectReducedMotion": True,
}
