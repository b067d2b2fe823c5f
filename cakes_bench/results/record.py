"""What one job produced."""

from typing import Any

from pydantic import BaseModel, ConfigDict

from cakes_bench.results.schema import FORMAT_VERSION, Row, Status


class JobRecord(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_bytes="base64", val_json_bytes="base64")

    format_version: int = FORMAT_VERSION
    status: Status = "ok"
    reason: str | None = None
    rows: dict[str, list[Row]] = {}  # by table
    machine: dict[str, Any] = {}
    versions: dict[str, str] = {}
    commit: str | None = None  # of this project, if it ran from a checkout
    job_seconds: float | None = None  # the time limit that it ran under
    seconds: float = 0  # from start to end; 0 if it is not known
    agreement_with_file: float | None = None
    answers: bytes = b""  # an .npz archive: ids, distances and seconds for each k and mode, named by `answer_key`


def answer_key(k: int, mode: str, part: str) -> str:
    return f"{k}-{mode}-{part}"
