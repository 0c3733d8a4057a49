//! A dynamic library that exports nothing.
