//! Drives one smalti node alone, for its tests.
