"""The stores and slots that the parts of the page share with assets/conclusions.js."""

from influence_ui.polling import Slot

# Parts of the address, so that a card is drawn again only for a change that concerns it.
SCOPE = "conclusions-scope"  # the analysis, level and confidence
QUERY = "conclusions-query"  # those, and the tests
SELECTED = "conclusions-selected"  # all of it

GESTURE, ZOOM, WIDTH = "conclusions-gesture", "conclusions-zoom", "conclusions-width"
RESUMED = "conclusions-resumed"  # the overview was started again, and may open another test
WANTED, METHOD_WANTED = "conclusions-wanted", "conclusions-method-wanted"
FIGURE_WANTED = "conclusions-figure-wanted"
STORES = (SCOPE, QUERY, SELECTED, GESTURE, ZOOM, WIDTH, RESUMED, METHOD_WANTED, FIGURE_WANTED)

IDS, ERROR, FILE = "conclusions-ids", "conclusions-error", "conclusions-file"
REPORT, FIGURE = Slot("conclusions-report"), Slot("conclusions-figure")
