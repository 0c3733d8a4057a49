//! Tests of whole pipelines and of the command line.
