from influence_core.measures.measure import Panel

PANELS: tuple[Panel, ...] = ()
