"""Reading and writing problems and result vectors, on a local disk or on object storage.

A new text format gets a package beside `mps` and `lp`, with a `scanning.scan.Scanner`: a function
that sends the matrix to an `EntrySink` and returns the rest as a `Scan`. Choose it in
`files.scan_file`, through which every command reads a file. A format that the shards read
themselves, like `parquet`, implements `model.instance.Instance` and is chosen in
`inputs.open_instance` and `tools.convert.streamed`. Writers are chosen in `tools.convert.convert`.
"""
