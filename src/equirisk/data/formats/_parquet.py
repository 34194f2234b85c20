"""Read Parquet files, if the extra for them is installed."""

import io

from equirisk._errors import InputError
from equirisk.data._columns import MAX_CELLS, Columns, Request, numbered, too_large


def read_parquet(raw: bytes, request: Request) -> Columns:
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            "Reading Parquet needs pyarrow. Install it with: pip install pyarrow"
        ) from None
    file = parquet.ParquetFile(io.BytesIO(raw))
    schema = file.schema_arrow
    positions = {
        asked: position
        for asked, position in request.positions(schema.names).items()
        if asked in request.needed(schema.names) or not schema.types[position].num_fields
    }
    if file.metadata.num_rows * len(positions) > MAX_CELLS:
        raise too_large()
    names = [schema.names[position] for position in positions.values()]
    table = file.read(columns=list(dict.fromkeys(names)))
    frame = table.to_pandas(ignore_metadata=True)[names].set_axis(list(positions), axis=1)
    return Columns(numbered(frame))
