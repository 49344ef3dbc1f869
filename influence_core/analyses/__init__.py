"""Stored analyses, their cached results, and the jobs that compute those."""

from influence_core.analyses.errors import NotFound, ServiceError
from influence_core.analyses.jobs import Job, Task, task
from influence_core.analyses.records import Analysis, Upload
from influence_core.analyses.service import Service
from influence_core.analyses.settings import Settings
from influence_core.analyses.workspace import Status, Workspace

__all__ = [
    "Analysis",
    "Job",
    "NotFound",
    "Service",
    "ServiceError",
    "Settings",
    "Status",
    "Task",
    "Upload",
    "Workspace",
    "task",
]
