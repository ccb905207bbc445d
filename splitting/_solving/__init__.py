"""One way through a solve: `prepare`, `plan`, step (`course`), measure, `decide`, under one `loop`."""
