"""The routes beside Dash's. Files stream past Dash, which would hold them in memory."""

import tempfile
from typing import Any

from flask import Blueprint, Response, request, send_file

from influence_core.analyses import Analysis, NotFound, ServiceError, archive, quotas
from influence_core.analyses.errors import DamagedRecord
from influence_core.analyses.files import disk_faults
from influence_core.errors import DamageError, InfluenceError, LimitError
from influence_core.tables.downloaded import SUFFIX
from influence_core.tables.sources import pair
from influence_ui.address import HOME, PAPER, Address
from influence_ui.export import download_name
from influence_ui.server.context import service, workspace
from influence_ui.server.guards import refusal
from influence_ui.server.password import signed_out

routes = Blueprint("influence", __name__)

_STATUS = {NotFound: 404, LimitError: 413, ServiceError: 503, DamageError: 409, DamagedRecord: 409}


@routes.get("/health")
def health() -> dict[str, str]:
    return {"status": "ok"}


@routes.get("/ready")
def ready() -> tuple[dict[str, Any], int]:
    faults = service().faults()
    return {"status": "failing" if faults else "ok", "failing": faults}, 503 if faults else 200


@routes.route("/connection", methods=["GET", "POST"])
def connection() -> Response:
    """Tells an open page that it is connected and signed in. The page posts a password here too."""
    return Response(status=204)


@routes.post("/sign-out")
def sign_out() -> Response:
    return signed_out()


@routes.post("/uploads")
def upload() -> tuple[dict[str, str], int]:
    """The body is the file itself: data, saved models, or a downloaded analysis.

    With `models`, the id of an analysis, it is the data for the saved models of that one's file.
    """
    request.max_content_length = 1 << 62  # the limit on uploads has its own message
    try:
        analysis, view = _receive(request.args.get("name", ""))
        if "repeated" in request.args and not analysis.members:
            analysis = _without_duplicate(analysis)
    except InfluenceError as error:
        return {"error": str(error)}, _STATUS.get(type(error), 400)
    address = Address.parse(f"?{view}").without_paper()
    if analysis.members:
        link = address.changed(analysis=None, paper=analysis.id).link(PAPER)
    else:
        link = address.changed(analysis=analysis.id).link("explore" if analysis.formula else HOME)
    return {"analysis": analysis.id, "upload": analysis.upload.id, "link": link}, 200


@routes.route("/download", methods=["GET", "POST"])
def download() -> Response:
    """Takes the query of any view, and saves that view with the analysis.

    A long selection is in the link's fragment, which browsers do not send, so it is the body.
    A query with a paper and no analysis gives that paper.
    """
    address = Address.parse(f"{request.full_path}#{request.get_data(as_text=True)}")
    view = address.without_paper().changed(analysis=None).link(HOME).partition("?")[2]
    try:
        analysis = workspace().analysis(address.analysis or address.get(PAPER) or "")
        with disk_faults():
            file = tempfile.TemporaryFile()  # noqa: SIM115 (the response closes it)
            archive.write_archive(workspace(), analysis, view, file)
    except InfluenceError as error:
        return refusal(str(error), _STATUS.get(type(error), 400))
    size, _ = file.tell(), file.seek(0)
    name = download_name(analysis.upload.name)
    response = send_file(file, "application/zip", as_attachment=True, download_name=name)
    response.content_length = size
    return response


def _receive(name: str) -> tuple[Analysis, str]:
    own = workspace()
    room = quotas.room_for(own.service, own.visitor)
    quotas.check_size(own.service, request.content_length or 0, room)
    if "models" in request.args:
        models = own.analysis(request.args["models"]).upload
        with disk_faults(), tempfile.TemporaryFile() as file:
            pair(own.path(models), quotas.metered(own.service, own.visitor, request.stream), file)
            file.seek(0)
            both = f"{models.name.partition(' with ')[0]} with {name}"
            return own.create(own.add_upload(file, both)), ""
    if not name.lower().endswith(SUFFIX):
        return own.create(own.add_upload(request.stream, name)), ""
    with disk_faults(), tempfile.TemporaryFile() as file:
        file.writelines(quotas.metered(own.service, own.visitor, request.stream))
        return archive.open_archive(own, file)


def _without_duplicate(analysis: Analysis) -> Analysis:
    """A file that is sent again may have arrived before, with only the answer lost."""
    own, new = workspace(), analysis.upload
    for old in own.service.store.uploads(own.visitor):
        same = (old.owner, old.name, old.sha256) == (new.owner, new.name, new.sha256)
        if same and old.id != new.id and not (old.example or old.origin):
            choices = analysis.reading, analysis.formula, analysis.options, analysis.steps
            kept = own.create(old, *choices, words=analysis.words)
            own.service.store.remove_upload(new.id)
            return kept
    return analysis
