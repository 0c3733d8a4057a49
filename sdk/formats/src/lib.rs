//! The file formats that smalti reads and writes.
