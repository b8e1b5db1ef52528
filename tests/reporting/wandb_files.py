"""Reading offline W&B runs back from their .wandb files."""

import json
import struct
from dataclasses import dataclass, field

from wandb.proto.wandb_internal_pb2 import Record

# After a file header comes a LevelDB log: fragments of records, which never cross a block.
FILE_HEADER_SIZE = 7
BLOCK_SIZE = 32768
FRAGMENT_HEADER = struct.Struct("<IHB")
ENDS_A_RECORD = (1, 4)


@dataclass
class OfflineRun:
    """Nested keys of `history` and `summary` are joined by dots. `x_axes` is keyed by metric."""

    id: str = ""
    name: str = ""
    group: str = ""
    job_type: str = ""
    project: str = ""
    host: str = ""
    resumes: bool = False
    exit_code: int | None = None
    config: dict = field(default_factory=dict)
    history: list = field(default_factory=list)
    summary: dict = field(default_factory=dict)
    x_axes: dict = field(default_factory=dict)
    artifacts: list = field(default_factory=list)
    record_types: set = field(default_factory=set)


def read_offline_runs(folder):
    """Every run at any depth under the folder, in the order of their paths."""
    return [_read_run(path) for path in sorted(folder.glob("**/offline-run-*/*.wandb"))]


def _read_run(path):
    run = OfflineRun()
    for record in _records(path.read_bytes()):
        kind = record.WhichOneof("record_type")
        run.record_types.add(kind)
        if kind == "run":
            start = record.run
            run.id, run.name, run.group = start.run_id, start.display_name, start.run_group
            run.job_type, run.project, run.host = start.job_type, start.project, start.host
            run.resumes = start.resume
            run.config |= _values(start.config.update)
        elif kind == "history":
            run.history.append(_values(record.history.item))
        elif kind == "summary":
            run.summary |= _values(record.summary.update)
        elif kind == "metric":
            run.x_axes[record.metric.name] = record.metric.step_metric
        elif kind == "artifact":
            files = sorted(entry.path for entry in record.artifact.manifest.contents)
            run.artifacts.append((record.artifact.type, files))
        elif kind == "exit":
            run.exit_code = record.exit.exit_code
    return run


def _values(items):
    values = {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}
    return {key: value for key, value in values.items() if not key.startswith("_")}


def _records(data):
    assert data.startswith(b":W&B")
    position, pending = FILE_HEADER_SIZE, b""
    while position + FRAGMENT_HEADER.size <= len(data):
        left_in_block = BLOCK_SIZE - position % BLOCK_SIZE
        if left_in_block < FRAGMENT_HEADER.size:
            position += left_in_block
            continue
        _, length, kind = FRAGMENT_HEADER.unpack_from(data, position)
        position += FRAGMENT_HEADER.size + length
        pending += data[position - length : position]
        if kind in ENDS_A_RECORD:
            yield Record.FromString(pending)
            pending = b""
