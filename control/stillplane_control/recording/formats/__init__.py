"""One module for each program's files. Each describes a recording and reads no pixels."""
