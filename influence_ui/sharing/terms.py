"""What users are told about who sees their data, and for how long."""

from collections.abc import Iterable

from influence_core.analyses import Upload
from influence_core.design.values import listing
from influence_ui.formatting import count
from influence_ui.server.context import service, web_settings


def audience() -> str:
    web = web_settings()
    if not web.shared:
        who = "This dashboard runs on your own computer, so only someone at it"
    elif web.password:
        who = "Anyone who has the link and this server's password"
    else:
        who = "Anyone who has the link and can reach this server"
    return who


def whole_file(upload: Upload, in_bar: str | None = None) -> str:
    """`in_bar` is what the link in the address bar gives, if that is more."""
    what = (
        "all of this file, which is itself a copy of some columns of another"
        if upload.origin
        else "the whole data file, with every column and sheet"
    )
    other = f"gives {in_bar}" if in_bar else "does the same"
    return f"{audience()} can see and download {what}. The link in the address bar {other}."


def whole_files(uploads: Iterable[Upload]) -> str:
    names = list(dict.fromkeys(upload.name for upload in uploads))
    what = f"all of {listing(names, 6)}, with every column and sheet" if names else "this paper"
    return f"{audience()} can see and download {what}. The link in the address bar does the same."


def retention() -> str:
    days = service().settings.retention_days
    if not days:
        return "Data and analyses are kept until their owner deletes them."
    return f"Data and analyses are deleted once nobody has opened them for {count(days, 'day')}."
